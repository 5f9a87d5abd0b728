"""The public whole fields with their marks, and pictures that are not thin smears."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import skimage.data
import tifffile
from PIL import Image
from skimage.measure import regionprops_table

from benchmarks.scores import DATA, in_part
from napari_accv.arrays import Array

PUBLIC = DATA.parent
#: `pig` has no boxes for red cells; its README gives their size.
PIG_DIAMETER = 12.5
#: Every other name of a box is a red cell, healthy or with a stage of a parasite.
BOX_TYPES = {"WBC": "white", "Platelets": "platelet"}
BUNDLED_PICTURES = (
    "astronaut.png", "brick.png", "camera.png", "chelsea.png", "coffee.png", "grass.png",
    "gravel.png", "hubble_deep_field.jpg", "ihc.png", "moon.png", "motorcycle_left.png",
    "page.png", "retina.jpg", "rocket.jpg",
)  # fmt: skip
PUBLIC_PICTURES = (
    "hard/thick_0.jpg", "hard/thick_2.jpg", "formats/exif/Landscape_1.jpg",
    "formats/twelvemonkeys/flower-rgb-contig-08.tif", "formats/twelvemonkeys/cmyk-sample.jpg",
    "formats/twelvemonkeys/quad-lzw.tif",
)  # fmt: skip
NEGATIVE_SETS = ("txl-pbc", "txl-raabin", "txl-bccd", "iml", "chula")
#: Top left corners of three pieces of skin on the slide, and their side.
TISSUE_CORNERS, TISSUE_SIDE = ((700, 900), (1500, 900), (2200, 800)), 640


@dataclass(frozen=True)
class Field:
    """A picture and its marks. A point is a box of no size."""

    name: str
    image: Array
    #: The publisher's name for each mark.
    labels: Array
    #: (N, 4) top, left, bottom and right.
    boxes: Array
    #: Of the red cells, or NaN if the marks do not give it.
    diameter: float

    def boxes_of(self, cell_type: str) -> Array:
        return self.boxes[[BOX_TYPES.get(label, "red") == cell_type for label in self.labels]]


def read(path: Path) -> Array:
    with Image.open(path) as picture:
        return np.array(picture if picture.mode == "L" else picture.convert("RGB"))


def load_fields(name: str, limit: int | None = None) -> Iterator[Field]:
    """A set's fields, or at most `limit` of them, spread evenly over it."""
    folder = PUBLIC / "fields" / name
    paths = sorted([*folder.glob("*.jpg"), *folder.glob("*.tif")])
    if not paths:
        raise SystemExit(f"No fields in {folder}; see docs/benchmarks.md for the sources.")
    for path in spread(in_part(paths), limit):
        image = read(path)
        yield Field(f"{name}/{path.stem}", image, *_marks(path, image.shape))


def spread(items: list, limit: int | None) -> list:
    count = min(limit or len(items), len(items))
    return [items[index * len(items) // count] for index in range(count)]


def _marks(path: Path, shape: tuple[int, ...]) -> tuple[Array, Array, float]:
    if (file := path.with_suffix(".boxes.csv")).exists():
        table = pd.read_csv(file)
        boxes = table[["ymin", "xmin", "ymax", "xmax"]].to_numpy(float)
        is_red = ~table["class"].isin(BOX_TYPES).to_numpy()
        is_whole = ((boxes[:, :2] > 1) & (boxes[:, 2:] < np.subtract(shape[:2], 1))).all(axis=1)
        red = boxes[is_red & is_whole] if (is_red & is_whole).any() else boxes[is_red]
        unknown = PIG_DIAMETER if path.parent.name == "pig" else np.nan
        diameter = np.median((red[:, 2:] - red[:, :2]).mean(axis=1)) if len(red) else unknown
        return table["class"].to_numpy(str), boxes, float(diameter)
    if (file := path.with_suffix(".points.csv")).exists():
        table = pd.read_csv(file)
        return table["class"].to_numpy(str), table[["y", "x", "y", "x"]].to_numpy(float), np.nan
    if (file := path.with_suffix(".instances.png")).exists():
        wanted = ("centroid", "equivalent_diameter_area")
        y, x, sizes = regionprops_table(np.array(Image.open(file)), properties=wanted).values()
        return np.full(len(y), "RBC"), np.stack([y, x, y, x], 1) + 0.5, float(np.median(sizes))
    # The file's name gives the kind of the white cell in the middle.
    return np.array([path.stem.split("_")[0]]), np.tile(shape[:2], (1, 2)) / 2, np.nan


def not_thin_smears() -> Iterator[tuple[str, Array]]:
    """Thick films, photographs, tissue, and negatives of smears."""
    for name in PUBLIC_PICTURES:
        yield name, read(PUBLIC / name)
    for name in BUNDLED_PICTURES:
        yield f"scikit-image/{name}", read(Path(skimage.data.__file__).with_name(name))
    slide = tifffile.imread(PUBLIC / "formats" / "slides" / "CMU-1-Small-Region.svs")
    for top, left in TISSUE_CORNERS:
        yield f"CMU-1 at {top}, {left}", slide[top : top + TISSUE_SIDE, left : left + TISSUE_SIDE]
    for name in NEGATIVE_SETS:
        for field in load_fields(name, 1):
            yield f"negative of {field.name}", 255 - field.image
