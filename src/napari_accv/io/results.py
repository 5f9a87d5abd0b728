"""The one writer and the one reader of a result. `bundle` is the file that they share."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_accv import palette
from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.geometry.polygons import Packed
from napari_accv.io.bundle import Bundle, SavedSet, read_bundle, set_fields, write_bundle
from napari_accv.io.files import PathLike, reading
from napari_accv.io.picture import Picture
from napari_accv.io.record import STACK_AXES, LabelImage
from napari_accv.model.image import Image, check_image
from napari_accv.result.modes import Objects, Phases, Smear
from napari_accv.result.place import Place, Window, check_pixel_size
from napari_accv.result.plane import Edits, Plane
from napari_accv.result.provenance import Provenance, pixel_digest
from napari_accv.result.result import Result
from napari_accv.result.sets import RED, SETS, sets_of

if TYPE_CHECKING:
    import pandas as pd

_EDITS = ("drawn", "removed")


def write_result(path: PathLike, result: Result) -> None:
    if Path(path).suffix.lower() != ".accv":
        raise InputError(f"{Path(path).name} is no name for a whole result; end it in .accv.")
    write_bundle(path, smear_bundle(result, own_picture(result)))


def own_picture(result: Result) -> Picture | None:
    """The pixels that were segmented, unless they are only a part of an image."""
    window, image = result.place.window, result.image
    if image is None or window != Window.whole(window.shape):
        return None
    data, axes, channels = image.original, STACK_AXES[len(window.shape)], image.pixels.shape[-1]
    data, axes = (data, f"{axes}C") if channels > 1 else (data[..., 0], axes)
    return Picture(data, axes=axes, spacing=_spacing(result, None), rgb=channels == 3)


def load(path: PathLike) -> Smear | Phases:
    """Open a result that `save`, the panel or a command saved, in this release or an earlier one.

    Parameters
    ----------
    path
        An `.accv` file.

    Returns
    -------
    Smear, Phases or Objects
        As it was saved, edits included.

    Examples
    --------
    >>> accv.segment(np.eye(8), phases=2).save("diagonal.accv")
    >>> accv.load("diagonal.accv").labels.shape
    (8, 8)
    """
    with reading(path, "an .accv file") as file:
        if (result := result_of(read_bundle(file))) is None:
            raise InputError(f"{file.name} holds layers but no result; use accv.io.read_bundle.")
        return result


def layer_legend(result: Result) -> tuple[str, dict[int, str], dict[int, str]]:
    """What the layer of a result's classes is called, and the names and colours of its ids."""
    if not isinstance(result, Phases):
        return "classes", palette.CLASS_NAMES, palette.CLASS_COLOURS
    count = len(result.means)
    return "labels", palette.phase_names(count), palette.phase_colours(count)


def smear_bundle(smear: Result, image: Picture | None = None, **parts: Any) -> Bundle:
    """Gather all of a result, to be saved with `write_bundle`.

    Parameters
    ----------
    smear
        A result of either mode.
    image
        Saved with it, if given.
    **parts
        These replace fields of the `Bundle`, but `layers` are added to the result's own. `axes`
        and `spacing` describe the labels where there is no image.

    Returns
    -------
    Bundle

    Examples
    --------
    >>> list(accv.io.smear_bundle(accv.segment_smear(np.ones((40, 40)))).layers)
    ['classes', 'cells', 'platelets', 'parasites', 'red_nuclei']
    """
    result, place, made_by = smear, smear.place, smear.provenance
    shared: dict[str, Any] = {
        "mode": result.mode,
        "settings": parts.pop("settings", None) or made_by.settings,
        "transform": parts.pop("transform", image.transform if image else {}),
    }
    about: dict[str, Any] = shared | {
        "axes": parts.pop("axes", image.axes.removesuffix("C") if image else ""),
        "spacing": _spacing(result, image, parts.pop("spacing", None)),
    }
    images, (role, names, colours) = result.label_images(), layer_legend(result)
    layers = {role: LabelImage(images.pop("classes"), names=names, colours=colours, **about)}
    layers |= {name: LabelImage(ids, **about) for name, ids in images.items()}
    planes = result.planes
    solved = next(iter(planes.values())).image
    edits = {
        kind: [(at, ring) for at, own in planes.items() for ring in getattr(own.edits, kind)]
        for kind in _EDITS
    }
    details: dict[str, Any] = {
        "window": asdict(place.window),
        # A result in tiles is one piece, but it is opened plane by plane.
        "axes": place.axes[-len(solved.spacing) :] if solved else place.axes,
        "planes": None if len(planes) == place.count else list(planes),
        "edit_planes": {kind: [at for at, _ in own] for kind, own in edits.items()},
        "pixels": list(made_by.pixels.items()),
        "weights": made_by.weights,
        "pixel_size": result.pixel_size,
        "converged": result.converged,
        "spacing": solved and solved.spacing,
    }
    if isinstance(result, Phases):
        details |= {"means": result.means, "energy": result.energy}
        details |= {"is_painted": result.is_painted, "is_from_masks": result.is_from_masks}
    own = shared | set_fields(
        {name: SavedSet(dict(each.outlines), each.table) for name, each in result.sets.items()}
    )
    own |= {f"{kind}_outlines": [ring for _, ring in each] for kind, each in edits.items()} | {
        "warnings": result.warnings,
        "cell_diameter": result.cell_diameter,
        "usable": _joined_masks(result, {at: x.usable for at, x in planes.items()}),
        "mask": _joined_masks(result, {at: x.image and x.image.valid for at, x in planes.items()}),
        "edited": result.is_edited,
        "made_with": made_by.version,
        "details": details,
    }
    return Bundle(layers=layers | parts.pop("layers", {}), image=image, **own | parts)


def _joined_masks(result: Result, masks: dict[int, Any]) -> Array | None:
    if all(mask is None for mask in masks.values()):
        return None
    everywhere = np.ones(next(iter(result.planes.values())).shape, bool)
    return result.place.joined({at: everywhere if x is None else x for at, x in masks.items()})


def _spacing(result: Result, image: Picture | None, given: Any = None) -> dict[str, float]:
    """The pixel size that the result was measured with comes before the file's."""
    spacing, size = dict(given or (image.spacing if image else {})), result.pixel_size
    if size is None or (image and size == image.pixel_size):
        return spacing
    spacing |= dict(zip("YX", check_pixel_size(size), strict=True))
    if result.is_volume and (solved := next(iter(result.planes.values())).image):
        spacing["Z"] = spacing["X"] * solved.spacing[0] / solved.spacing[2]
    return spacing


def result_of(bundle: Bundle, image: Picture | None = None) -> Smear | Phases | None:
    """The result in a file of any format, if it has one, on its own image or on this one."""
    is_smear = {"classes", "cells"} <= bundle.layers.keys()
    if (first := bundle.layers.get("classes" if is_smear else "labels")) is None:
        return None
    declared = sets_of("smear" if is_smear else "phases")
    saved = {name: own for name, own in bundle.sets.items() if name in declared}
    labels = {name: bundle.layers[name].data for name in saved if name in bundle.layers}
    if any(ids.shape != first.data.shape for ids in labels.values()):
        return None
    details = bundle.details or _earlier_details(bundle, first, labels)
    window = window_from(details["window"])
    place, pixels = Place(window, tuple(details["axes"])), None
    if (picture := image or bundle.image) is not None:
        pixels = window.crop(picture.data[..., :3] if picture.rgb else picture.data)

    def part(array: Any, number: int) -> Any:
        return None if array is None else array.reshape(window.shape)[place.index(number)]

    planes, digests = {}, dict(details["pixels"])
    properties = {name: _properties(name, saved[name].table) for name in labels}
    for number in details["planes"] or range(place.count):
        classes, own = part(first.data, number), {n: part(x, number) for n, x in labels.items()}
        if is_smear or 0 <= classes.min() <= classes.max() < 256:
            classes, own = classes.astype(np.uint8), {n: x.astype(np.int32) for n, x in own.items()}
        if is_smear and not saved["cells"].outlines and bundle.table is None:
            from napari_accv.result.mend.painting import update_cells

            own["cells"] = update_cells(classes, own["cells"])  # painted, and not yet measured
        mask = part(bundle.mask if bundle.details else bundle.usable, number)
        checked = (
            None
            if pixels is None
            else plane_image(pixels[place.index(number)], mask, details.get("spacing"))
        )
        if checked is not None and (image is None or number not in digests):
            digests[number] = pixel_digest(checked.original)
        edits = (
            zip(getattr(bundle, f"{kind}_outlines"), details["edit_planes"][kind], strict=True)
            for kind in _EDITS
        )
        planes[number] = Plane.from_labels(
            classes, own, {name: saved[name].outlines for name in own},
            edits=Edits(*(tuple(ring for ring, at in each if at == number) for each in edits)),
            image=checked, usable=part(bundle.usable, number),
        )  # fmt: skip
        known = {
            n: {x: properties[n].get(x, {}) for x in ids}
            for n, ids in planes[number].outlines.items()
        }
        planes[number] = replace(planes[number], properties=known)
    version = bundle.made_with or bundle.version or Provenance.version
    shared = {
        "provenance": Provenance(bundle.settings, digests, version, details["weights"]),
        "pixel_size": details["pixel_size"], "run_warnings": bundle.warnings,
        "converged": details["converged"],
        "is_edited": bundle.edited or details.get("is_painted", False),
    }  # fmt: skip
    if is_smear:
        diameter = bundle.cell_diameter or usual_diameter(next(iter(planes.values())))
        result: Smear | Phases = Smear(planes, place, cell_diameter=diameter, **shared)
    else:
        shared |= {name: np.array(details[name], float) for name in ("means", "energy")}
        shared |= {"is_painted": details.get("is_painted", bundle.edited)}
        if labels:
            shared |= {
                "cell_diameter": bundle.cell_diameter,
                "is_from_masks": details["is_from_masks"],
            }
        result = (Objects if labels else Phases)(planes, place, **shared)
    tables = {name: saved[name].table for name in labels}
    return result.with_tables(
        {n: table for n, table in tables.items() if table is not None and SETS[n].key in table}
    )


def _properties(name: str, table: pd.DataFrame | None) -> dict[int, dict[str, Any]]:
    """They are saved as columns of the table."""
    if table is None or SETS[name].key not in table:
        return {}
    rows = table.filter(list(SETS[name].properties)).to_dict("records")
    return dict(zip(table[SETS[name].key].tolist(), rows, strict=False))


def window_from(saved: dict[str, Any]) -> Window:
    start, shape, step = (tuple(saved[key]) for key in ("start", "shape", "step"))
    return Window(start, shape, step, saved["dropped"])


def _earlier_details(bundle: Bundle, first: LabelImage, labels: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 kept some among the panel's `extras`, and others not at all."""
    extras, height, width = bundle.extras, *map(first.spacing.get, "YX")
    if extras.get("has_platelets") is False and not np.any(labels.get("platelets")):
        labels.pop("platelets", None)  # they were not looked for
    layer = extras.get("layers", {}).get("cells" if labels else "labels", {})
    window = layer.get("window") or asdict(Window.whole(first.data.shape))
    ndim = len(window["shape"])
    is_in_pixels = bundle.table is not None and "area_px2" in bundle.table
    return {
        "window": window,
        "axes": extras.get("plane_axes", range(ndim - 2, ndim)),
        "planes": None,
        "edit_planes": extras.get("edit_planes")
        or {kind: [0] * len(getattr(bundle, f"{kind}_outlines")) for kind in _EDITS},
        "pixels": [],
        "weights": None,
        "pixel_size": (height, width) if height and width and not is_in_pixels else None,
        "converged": True,
        "is_painted": not labels and layer.get("painted", False),
        "means": np.full((max([*first.names, int(first.data.max())]), 1), np.nan),
        "energy": [],
    }


def plane_image(pixels: Array, mask: Array | None, spacing: Any) -> Image:
    """A plane's own copy of its pixels, which have their channels last."""
    mask = mask if mask is not None and mask.any() else None
    return check_image(pixels, mask=mask, axes="ZYXC"[-pixels.ndim :], spacing=spacing).copied()


def usual_diameter(plane: Plane) -> float:
    """Of the red cells, or of any cells, or of what would fill the picture."""
    reds = np.unique(plane.labels["cells"][plane.classes == RED.class_id]).tolist()
    outlines = plane.outlines["cells"]
    areas = Packed.of([outlines[x] for x in reds if x] or outlines.values()).signed_areas()
    return float(np.sqrt(4 / np.pi * np.median(abs(areas))) if len(areas) else max(plane.shape))
