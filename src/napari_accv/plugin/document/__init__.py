"""One image with its result, edits and history. It imports neither napari nor Qt."""
