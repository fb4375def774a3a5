"""Time and memory, beside peers. Give a benchmark --help for its options."""
