"""The network that finds the cells, and its examples."""
