"""Reading and writing images, labels, results, outlines, settings and tables.

`docs/formats.md` specifies each format. Every writer is atomic, and every failure that a file
can cause is an `InputError` of one sentence.
"""

from napari_accv.io.bundle import Bundle, read_bundle, write_bundle
from napari_accv.io.images import list_series, open_image, read_image
from napari_accv.io.labels import read_labels, write_labels
from napari_accv.io.outlines import read_regions, write_regions
from napari_accv.io.picture import Picture, Pyramid
from napari_accv.io.record import LabelImage
from napari_accv.io.regions import Region, fill_regions, trace_regions
from napari_accv.io.result_regions import smear_regions
from napari_accv.io.results import smear_bundle
from napari_accv.io.series import Series
from napari_accv.io.settings_file import read_settings, write_settings
from napari_accv.io.tables import write_table

__all__ = [
    "Bundle", "LabelImage", "Picture", "Pyramid", "Region", "Series", "fill_regions",
    "list_series", "open_image", "read_bundle", "read_image", "read_labels", "read_regions",
    "read_settings", "smear_bundle", "smear_regions", "trace_regions", "write_bundle",
    "write_labels", "write_regions", "write_settings", "write_table",
]  # fmt: skip
