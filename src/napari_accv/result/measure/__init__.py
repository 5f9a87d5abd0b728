"""From outlines to numbers: the tables, the doubts, and the kinds of cell."""
