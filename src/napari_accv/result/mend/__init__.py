"""Editing a result without the solver, undoing that, and keeping it through a new run."""
