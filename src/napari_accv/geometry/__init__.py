"""Polygons, masks, distances and resampling, with no knowledge of cells."""
