"""Everything inside napari. No other package imports napari, magicgui or Qt."""
