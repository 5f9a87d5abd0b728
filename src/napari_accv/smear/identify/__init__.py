"""A second, closer look at each detection: what it is, and what lies inside it."""
