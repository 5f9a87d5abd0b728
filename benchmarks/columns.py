"""The three things that are compared: the first release, the detector alone, and the pipeline."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import wraps

import numpy as np
from scipy import ndimage

import napari_accv as accv
from benchmarks import first_release
from napari_accv.arrays import Array


@dataclass(frozen=True)
class Found:
    """One picture's result. Places are measured from the picture's corner, as boxes are."""

    #: "red", "white" or "platelet", for each thing found.
    types: Array
    #: (N, 2) rows and columns.
    centres: Array
    #: (N, 4) top, left, bottom and right, of whole outlines where there are any.
    bounds: Array
    classes: Array
    cell_diameter: float
    #: A refusal counts as a warning.
    warnings: tuple[str, ...]

    def centres_of(self, cell_type: str) -> Array:
        return self.centres[self.types == cell_type]


Column = Callable[[Array], Found]


def fingerprint(image: Array) -> str:
    described = f"{image.shape}{image.dtype}".encode()
    return hashlib.sha256(described + image.tobytes()).hexdigest()[:20]


def remembered(column: Column) -> Column:
    """Several scores need the same pictures; each is segmented once in a run."""
    results: dict[str, Found] = {}

    @wraps(column)
    def remembering(image: Array) -> Found:
        key = fingerprint(image)
        if key not in results:
            results[key] = column(image)
        return results[key]

    return remembering


def refused(image: Array, error: Exception) -> Found:
    nothing = np.array([], str), np.zeros((0, 2)), np.zeros((0, 4))
    return Found(*nothing, np.zeros(image.shape[:2], np.uint8), np.nan, (str(error),))


def bounds_of(outlines: list[Array]) -> Array:
    corners = [(*outline.min(axis=0), *outline.max(axis=0)) for outline in outlines]
    return np.reshape(corners, (-1, 4)) + 0.5


def segmented(image: Array) -> Found:
    """`segment_smear` of whichever release is imported; the first had only `cells` to go by."""
    try:
        smear = accv.segment_smear(image)
    except accv.InputError as error:
        return refused(image, error)
    table = smear.table
    types, centres = list(table["type"]), table[["y_px", "x_px"]].to_numpy(float)
    if hasattr(smear, "outlines"):
        outlines = [smear.outlines[cell] for cell in table["cell"]]
        bounds = bounds_of([*outlines, *smear.platelet_outlines.values()])
        types += ["platelet"] * len(smear.platelet_table)
        centres = np.vstack([centres, smear.platelet_table[["y_px", "x_px"]].to_numpy(float)])
    else:
        boxes = filter(None, ndimage.find_objects(smear.cells))
        bounds = np.reshape([(y.start, x.start, y.stop, x.stop) for y, x in boxes], (-1, 4))
    warnings = tuple(getattr(smear, "warnings", ()))
    types = np.array(types, str)
    return Found(types, centres + 0.5, bounds, smear.classes, smear.cell_diameter, warnings)


def first(image: Array) -> Found:
    """The first release never changes, so its results are kept on disk."""
    path = first_release.OUTPUT / first_release.COMMIT / "found" / f"{fingerprint(image)}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez_compressed(unfinished, **asdict(first_release.call(segmented, image)))
        unfinished.replace(path)
    with np.load(path) as kept:
        arrays = (kept[name] for name in ("types", "centres", "bounds", "classes"))
        return Found(*arrays, float(kept["cell_diameter"]), tuple(map(str, kept["warnings"])))


def detected(image: Array) -> Found:
    # Not at the top, because the first release imports this module too.
    from napari_accv.model.image import check_image
    from napari_accv.smear.detect import detection, prediction

    try:
        seen = detection.detect(check_image(image), accv.Settings())
    except accv.InputError as error:
        return refused(image, error)
    names = {prediction.RED: "red", prediction.WHITE: "white", prediction.PLATELET: "platelet"}
    found, probabilities = seen.detections, seen.probabilities
    planes = (
        probabilities.glass + probabilities.platelet,
        probabilities.red,
        probabilities.cytoplasm,
        probabilities.nucleus,
    )
    classes = np.zeros(image.shape[:2], np.uint8)
    classes[seen.grid.box] = np.argmax([seen.grid.to_pixels(plane) for plane in planes], axis=0)
    return Found(
        np.array([names[code] for code in found.types], str),
        found.centres + 0.5,
        bounds_of(list(found.rims)).clip(0, image.shape[:2] * 2),
        classes,
        seen.cell_diameter,
        seen.calibration.warnings,
    )


COLUMNS: dict[str, Column] = {
    "first": first,
    "detector": remembered(detected),
    "full": remembered(segmented),
}
HEADINGS = {"first": first_release.COMMIT, "detector": "Detector alone", "full": "Full pipeline"}
