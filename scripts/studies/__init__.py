"""How often the statistics are right, on data with a known answer. Give a study --help for its options."""
