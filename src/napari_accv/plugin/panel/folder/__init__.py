"""The Folder tab."""
