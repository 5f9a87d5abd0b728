"""Checking the red cells that may be infected."""
