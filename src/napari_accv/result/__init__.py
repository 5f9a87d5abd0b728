"""The one result: its object sets, their tables, what made it, and how it is edited."""
