"""The installed version, as recorded in saved files."""

from importlib.metadata import version

__version__ = version("napari-accv")
