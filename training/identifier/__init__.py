"""The network that looks at each cell close up, and its examples."""
