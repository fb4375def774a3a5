"""From cells to samples × variables: which cells are ids, annotations and values, and which way round."""
