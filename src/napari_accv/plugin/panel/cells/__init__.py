"""The Cells tab."""
