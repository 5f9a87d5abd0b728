"""Beyond one image: tiles, stacks and folders, scheduled by dask."""
