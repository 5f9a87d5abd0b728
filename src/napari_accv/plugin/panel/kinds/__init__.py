"""The Kinds tab."""
