"""Blood-cell segmentation with the Allen–Cahn Chan–Vese model."""

from napari_accv.api import initialize, iterate, segment, segment_smear
from napari_accv.errors import InputError
from napari_accv.io.images import read_image
from napari_accv.settings import Settings
from napari_accv.version import __version__

__all__ = [
    "InputError",
    "Settings",
    "__version__",
    "initialize",
    "iterate",
    "read_image",
    "segment",
    "segment_smear",
]
