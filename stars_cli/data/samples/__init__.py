"""What is known of the samples: metadata, joins and the sampling design."""
