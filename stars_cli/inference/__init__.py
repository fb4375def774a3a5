"""What the data says of each edge: the chance that it is real."""
