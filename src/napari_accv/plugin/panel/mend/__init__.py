"""The Mend tab."""
