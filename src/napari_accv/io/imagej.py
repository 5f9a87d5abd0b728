"""Regions as ImageJ ROIs: `RoiSet.zip` out, and that or a single `.roi` in."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from napari_accv.io.files import MAX_TEXT_BYTES, atomic_write, check_text_size, open_archive
from napari_accv.io.record import colour_bytes
from napari_accv.io.regions import Region, from_corners, to_corners

# The steps of a composite ROI's path, from java.awt.geom.PathIterator.
_MOVE, _LINE, _CLOSE = 0, 1, 4
_CURVE_POINTS = 32
# ImageJ reads lower 16-bit coordinates as unsigned.
_LOWEST_SHORT = -5000
_SUB_PIXEL_VERSION = 228


def write_roi_set(path: Path, regions: Iterable[Region]) -> None:
    """Save regions for the ROI Manager."""
    taken: set[str] = set()
    with (
        atomic_write(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for number, region in enumerate(regions, 1):
            # The ROI Manager lists the members' names, which must be distinct file names.
            name = re.sub(r'[\x00-\x1f\\/:*?"<>|]|^\.', "_", region.name[:100]) or "region"
            while name.lower() in taken:
                name += f"-{number}"
            taken.add(name.lower())
            archive.writestr(f"{name}.roi", _to_roi(region).tobytes())


def _to_roi(region: Region) -> ImagejRoi:
    rings = [to_corners(ring[:-1]) for polygon in region.polygons for ring in polygon]
    points = np.concatenate(rings)
    low, high = np.floor(points.min(0)).astype(int), np.ceil(points.max(0)).astype(int)
    roi = ImagejRoi(name=_narrow(region.name))
    (roi.left, roi.top), (roi.right, roi.bottom) = low.tolist(), high.tolist()
    # The outline of a cell that the border cuts may start just outside the image.
    fits_shorts = low.min() > _LOWEST_SHORT and max(high.max(), len(points)) < 2**15
    if len(rings) == 1 and fits_shorts and low.min() >= 0 and (points % 1 == 0).all():
        is_stepped = (np.diff(points, axis=0, append=points[:1]) == 0).any(axis=1).all()
        roi.roitype = ROI_TYPE.TRACED if is_stepped else ROI_TYPE.POLYGON
        roi.integer_coordinates = (points - low).astype(np.int32)
        roi.n_coordinates = len(points)
    elif len(rings) == 1 and fits_shorts:  # ImageJ measures a composite along pixels' edges
        roi.roitype, roi.options = ROI_TYPE.POLYGON, ROI_OPTIONS.SUB_PIXEL_RESOLUTION
        roi.integer_coordinates = np.rint(points - low).astype(np.int32)
        roi.subpixel_coordinates, roi.n_coordinates = points.astype(np.float32), len(points)
        roi.version = max(roi.version, _SUB_PIXEL_VERSION)
    else:
        roi.roitype = ROI_TYPE.RECT
        steps = [np.r_[_MOVE, np.insert(ring, 0, _LINE, axis=1).flat[1:], _CLOSE] for ring in rings]
        roi.multi_coordinates = np.concatenate(steps, dtype=np.float32)
        roi.shape_roi_size = roi.multi_coordinates.size
    if region.colour:
        roi.stroke_color = b"\xff" + colour_bytes(region.colour)
    if region.class_name:
        roi.props = f"class: {_escaped(region.class_name)}\n"
    if region.z is not None and region.t is not None:
        roi.z_position, roi.t_position = region.z + 1, region.t + 1
    elif (plane := region.t if region.z is None else region.z) is not None:
        roi.position = plane + 1
    return roi


def _narrow(text: str) -> str:
    """roifile miscounts characters that take two UTF-16 units."""
    return re.sub(r"[^\x20-\ud7ff\ue000-\uffff]", "_", text)


def _escaped(text: str) -> str:
    """ImageJ parses properties as Java does: as Latin-1, with \\uXXXX for all else."""

    def units(found: re.Match[str]) -> str:
        return "\\u" + found[0].encode("utf-16-be", "surrogatepass").hex(" ", 2).replace(" ", "\\u")

    return re.sub(r"[^ -~]|\\|^ ", units, text)


def _unescaped(text: str) -> str:
    def characters(found: re.Match[str]) -> str:
        return bytes.fromhex(found[0].replace("\\u", "")).decode("utf-16-be", "replace")

    return re.sub(r"(\\u[0-9a-fA-F]{4})+", characters, text)


def read_rois(path: Path) -> list[Region]:
    """The regions of a `.roi` file or a ZIP file of them; points and lines have no polygons."""
    if not zipfile.is_zipfile(path):
        check_text_size(path, path.stat().st_size)
        return [_from_roi(path.read_bytes(), path.stem)]
    regions = []
    with open_archive(path, MAX_TEXT_BYTES) as archive:
        for member in archive.infolist():
            name = PurePosixPath(member.filename)
            if name.suffix.lower() == ".roi" and not name.name.startswith("._"):
                with archive.open(member) as file:
                    regions.append(_from_roi(file.read(member.file_size), name.stem))
    return regions


def _from_roi(raw: bytes, file_name: str) -> Region:
    roi = ImagejRoi.frombytes(raw)
    found = re.search(r"^class: (.*)$", roi.props, re.MULTILINE)
    z, t = roi.z_position or roi.position, roi.t_position
    return Region(
        from_corners(_rings(roi)),
        name=roi.name or file_name,
        class_name=_unescaped(found[1]) if found else None,
        colour=f"#{roi.stroke_color[1:].hex()}" if any(roi.stroke_color) else None,
        z=z - 1 if z > 0 else None,
        t=t - 1 if t > 0 else None,
        rim=_rim(roi),
    )


def _rim(roi: ImagejRoi) -> NDArray[np.int_] | None:
    """Cellpose lists an object's outermost pixels, in a box one wider than ImageJ would give."""
    points = roi.integer_coordinates
    if roi.roitype != ROI_TYPE.FREEHAND or roi.subpixel_coordinates is not None or points is None:
        return None
    box = [roi.right - roi.left, roi.bottom - roi.top]
    if not len(points) or (points.max(axis=0) + 1).tolist() != box:
        return None
    is_chain = np.abs(points - np.roll(points, 1, axis=0)).max() <= 1
    return points[:, ::-1] + np.array([roi.top, roi.left]) if is_chain else None


def _rings(roi: ImagejRoi) -> list[Any]:
    if roi.multi_coordinates is not None:
        return _flatten(roi.multi_coordinates.tolist())
    if roi.roitype in (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED):
        points = np.asarray(roi.coordinates(), float)
        return [_spline(points) if roi.options & ROI_OPTIONS.SPLINE_FIT else points]
    is_box = roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL)
    if not is_box or roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        return []
    corner, size = np.array([[roi.left, roi.top], [roi.right - roi.left, roi.bottom - roi.top]])
    if roi.subpixelrect:
        corner, size = np.array([[roi.xd, roi.yd], [roi.widthd, roi.heightd]])
    # An oval is a box whose corners are rounded all the way.
    arc = size if roi.roitype == ROI_TYPE.OVAL else np.minimum(roi.rounded_rect_arc_size, size)
    count = max(_CURVE_POINTS, 2 * math.isqrt(int(arc.max()))) if arc.all() else 1
    angles = (np.arange(4)[:, None] + np.linspace(0, 1, count)).ravel() * np.pi / 2
    sides = np.repeat([[1, 1], [-1, 1], [-1, -1], [1, -1]], count, axis=0)
    turn = np.column_stack([np.cos(angles), np.sin(angles)]).round(12)
    return [corner + (size + sides * (size - arc) + turn * arc) / 2]


def _flatten(path: list[float]) -> list[Any]:
    """The rings of a path with Bézier curves, which roifile does not read."""
    rings: list[list[Any]] = []
    at = 0
    while at < len(path):
        step = int(path[at])
        count = {_MOVE: 1, _LINE: 1, 2: 2, 3: 3, _CLOSE: 0}[step]
        points = [path[i : i + 2] for i in range(at + 1, at + 1 + 2 * count, 2)]
        at += 1 + 2 * count
        if step == _MOVE:
            rings.append([])
        if count > 1:
            from scipy.interpolate import BPoly

            curve = BPoly(np.array([rings[-1][-1], *points])[:, None], [0, 1])
            points = curve(np.linspace(0, 1, _CURVE_POINTS)[1:]).tolist()
        rings[-1] += points
    return rings


def _spline(knots: NDArray[Any]) -> Any:
    """The closed curve that ImageJ draws after Fit Spline; the file holds only its knots."""
    from scipy.interpolate import CubicSpline

    knots = np.concatenate([knots, knots[:1]])
    steps = np.maximum(np.sqrt(np.hypot(*np.diff(knots, axis=0).T)), 0.001)
    along = np.r_[0, steps.cumsum()]
    samples = np.linspace(0, along[-1], _CURVE_POINTS * len(steps), endpoint=False)
    return CubicSpline(along, knots, bc_type="periodic")(samples)
