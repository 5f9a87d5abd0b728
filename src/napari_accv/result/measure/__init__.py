"""From outlines to the columns of the tables."""
