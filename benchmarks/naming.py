"""Whether each cell gets the right name, or a warning: python -m benchmarks.naming [PART...]"""

import sys
from collections.abc import Iterator

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from scipy.spatial.distance import cdist
from skimage.filters import threshold_multiotsu
from skimage.measure import label, regionprops

import napari_accv as accv
from benchmarks import scores
from benchmarks.accuracy import added_up, share
from benchmarks.fields import PUBLIC, load_fields
from benchmarks.scores import load_set
from napari_accv.arrays import Array

PLACE = ["y_px", "x_px"]
ORDINARY = ("txl-pbc", "txl-raabin", "txl-bccd", "iml", "chula", "pig")
#: What is measured, and the figure with the pictures that failed.
Rows = Iterator[tuple[str, tuple[str, str]]]


def marked_cells_found(name: str, classes: Array, marked: Array) -> dict[str, bool]:
    """A white cell is found if over half of its mask is class 2 or 3. Crumbs are no cells."""
    cells = [cell for cell in regionprops(label(marked)) if cell.area > 0.05 * marked.sum()]
    return {f"{name} {x.label}": (classes[*x.coords.T] >= 2).mean() > 0.5 for x in cells}


def central_name(smear: accv.Smear) -> str:
    """That of the cell or platelet nearest to the picture's middle."""
    cells, platelets = smear.table, smear.platelet_table
    is_nucleated = (cells["type"] == "red") & (cells["nucleus_area_px2"] > 0)
    names = [*cells["type"].mask(is_nucleated, "erythroblast"), *["platelet"] * len(platelets)]
    places = np.vstack([cells[PLACE], platelets[PLACE]])
    return names[cdist(places, [np.divide(smear.classes.shape, 2)]).argmin()] if names else ""


def white_cells() -> Rows:
    found = {}
    for name in ("bccd", "bcisc"):
        for stem, image, true in load_set(name):
            found |= marked_cells_found(stem, accv.segment_smear(image).classes, true >= 2)
    yield "White cells found, `bccd` and `bcisc`", share(found)
    white = {
        x.name: central_name(accv.segment_smear(x.image)) == "white" for x in load_fields("pbc")
    }
    yield "Central cells of `pbc` called white", share(white)
    yield (
        "Lymphocytes found, `bcisc` and `pbc`",
        share({n: x for n, x in (found | white).items() if "lymp" in n}),
    )


def rare_cells() -> Rows:
    names = {x.name: central_name(accv.segment_smear(x.image)) for x in load_fields("pbc-rare")}
    for wanted in ("platelet", "erythroblast"):
        right = {f"{n} ({x})": x == wanted for n, x in names.items() if wanted in n}
        yield f"`pbc-rare`: {wanted}s named rightly", share(right)


def birds() -> Rows:
    held, whites = {}, {}
    for field in load_fields("chicken"):
        smear, green = (
            accv.segment_smear(field.image),
            ndimage.gaussian_filter(field.image[..., 1], 1),
        )
        table = smear.table
        nucleated = table.loc[(table["type"] == "red") & (table["nucleus_area_px2"] > 0), "cell"]
        dark = regionprops(label(green < threshold_multiotsu(green)[0]))
        least = np.quantile([x.area for x in dark], 0.75) / 4
        for nucleus in (x for x in dark if x.area > least):
            cell = np.bincount(smear.cells[*nucleus.coords.T]).argmax()
            held[f"{field.name} {nucleus.label}"] = cell in nucleated.to_numpy()
        whites[field.name] = int((table["type"] == "white").sum())
    yield "`chicken`: dark nuclei that lie in a nucleated red cell", (share(held)[0], "")
    yield "`chicken`: most white cells in a field", (str(max(whites.values())), str(whites))


def sickles() -> Rows:
    tallies = {}
    for field in load_fields("uganda"):
        centres = accv.segment_smear(field.image).table.query("type == 'red'")[PLACE].to_numpy()
        costs = scores.box_costs(centres + 0.5, field.boxes, "red")
        tallies[field.name] = scores.tally(
            costs, np.zeros(len(centres), bool), np.ones(len(field.boxes), bool)
        )
    yield "`uganda`: boxed sickle cells found", added_up(tallies, "recall")


def no_smears() -> Rows:
    warnings = {
        x.name: " ".join(accv.segment_smear(x.image).warnings) for x in load_fields("chamber")
    }
    yield (
        "`chamber`: warned and pointed to Phases",
        share({n: "phases" in x.lower() for n, x in warnings.items()}),
    )
    safe = {}
    for stem, image, true in load_set("marrow", PUBLIC / "fields"):
        smear = accv.segment_smear(image)
        found = marked_cells_found(stem, smear.classes, true >= 2)
        safe |= {name: is_found or bool(smear.warnings) for name, is_found in found.items()}
    yield "`marrow`: plasma cells white, or a warning", share(safe)


def beside_half_size(image: Array) -> Array:
    small = np.array(Image.fromarray(image).reduce(2))
    glass = np.quantile(image, 0.9, axis=(0, 1)).astype(np.uint8)
    both = np.full((len(image), image.shape[1] + small.shape[1], 3), glass)
    both[:, : image.shape[1]], both[: len(small), image.shape[1] :] = image, small
    return both


def in_linear_light(image: Array) -> Array:
    """With sRGB's tone curve undone, in 16 bits."""
    shares = image / 255
    linear = np.where(shares < 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
    return (65535 * linear).round().astype(np.uint16)


def cameras() -> Rows:
    safe, changes = {}, {}
    for field in (field for name in ORDINARY[:5] for field in load_fields(name, 4)):
        plain, both = map(accv.segment_smear, (field.image, beside_half_size(field.image)))
        reds, mixed = (x.table.query("type == 'red'") for x in (plain, both))
        sides = np.bincount(mixed["x_px"] >= field.image.shape[1], minlength=2)
        safe[field.name] = bool(both.warnings) or sides.min() >= 0.9 * len(reds)
        linear = accv.segment_smear(in_linear_light(field.image)).table.query("type == 'red'")
        nearest = cdist(reds[PLACE], linear[PLACE]).argmin(axis=1)
        changes[field.name] = (
            np.median(linear["area_px2"].to_numpy()[nearest] / reds["area_px2"]) - 1
        )
    yield "Beside a copy at half its size: both counted, or a warning", share(safe)
    each = ", ".join(f"{change:+.1%}" for change in changes.values())
    yield (
        "In linear light: the largest change of a field's red-cell areas",
        (f"{max(changes.values(), key=abs):+.1%}", each),
    )
    stored = tifffile.imread(PUBLIC / "reported/offset/a.tif")
    offset, plain = (
        accv.segment_smear(pixels).type_counts()
        for pixels in (stored, ((stored - 32768) / 16).round().clip(0, 255).astype(np.uint8))
    )
    both = (f"{name}s: {offset[name]} for {plain[name]}" for name in ("red cell", "white cell"))
    yield "12 bits stored from 32768 up, against the plain field", (", ".join(both), "")


def ordinary() -> Rows:
    fields = (field for name in ORDINARY for field in load_fields(name))
    warnings = {x.name: accv.segment_smear(x.image).warnings for x in fields}
    yield (
        "Ordinary fields with a warning",
        share({f"{n} {' '.join(x)[:30]}": bool(x) for n, x in warnings.items()}, wanted=False),
    )


PARTS = {
    x.__name__: x for x in (white_cells, rare_cells, birds, sickles, no_smears, cameras, ordinary)
}


def print_rows(parts: dict, chosen: list[str]) -> None:
    """With -v, each row is followed by the pictures that failed."""
    print("| Measure | Result |\n| --- | --- |")
    for name in [x for x in chosen if x != "-v"] or parts:
        for measure, (figure, details) in parts[name]():
            print(f"| {measure} | {figure} |", flush=True)
            if "-v" in chosen and details:
                print(f"    {details}")


if __name__ == "__main__":
    print_rows(PARTS, sys.argv[1:])
