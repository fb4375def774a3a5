"""The picture of a network: its layout, labels and colours, which the report shares, and the figure."""
