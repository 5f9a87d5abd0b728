"""OME-Zarr: images of versions 0.4 and 0.5 in, multiscale labels in and out."""

from __future__ import annotations

import dataclasses
import json
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_accv.errors import InputError
from napari_accv.io.calibration import calibrated, micrometres
from napari_accv.io.files import atomic_write, check_size, reading
from napari_accv.io.picture import AXIS_ORDER, CHUNK_SIDE, UNNAMED, Source, whole_chunks
from napari_accv.io.record import LabelImage, colour_bytes, metadata_of, to_json, with_metadata

MAX_LAZY_BYTES = 2**40
_KEY = "napari-accv"
_BLOSC: Any = {"id": "blosc", "cname": "zstd", "clevel": 3, "shuffle": 1}
_AXIS_TYPES = {"T": "time", "C": "channel"}
_RED_GREEN_BLUE = ["FF0000", "00FF00", "0000FF"]


def _is_group(path: Path) -> bool:
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def _open(path: Path) -> tuple[Any, dict[str, Any]]:
    """The group that holds the pyramid, and its OME attributes."""
    import zarr

    for folder in (path, path / "0"):  # bioformats2raw puts the first image in "0"
        if _is_group(folder):
            group = zarr.open(folder.absolute(), mode="r")
            attributes: Any = group.attrs.asdict()
            attributes = attributes.get("ome", attributes)
            if attributes.get("multiscales"):
                return group, attributes
    raise InputError(
        f"{path.name} is a folder but not an OME-Zarr image; choose an image file, or the "
        "folder of one multiscale image."
    )


def zarr_source(path: Path) -> Source:
    """The header of an OME-Zarr image."""
    group, attributes = _open(path)
    pyramid = attributes["multiscales"][0]
    arrays = [group[dataset["path"]] for dataset in pyramid["datasets"]]
    for array in arrays:
        check_size(path, array.shape, array.dtype.itemsize, MAX_LAZY_BYTES)
        check_size(path, array.chunks, array.dtype.itemsize)
    described = [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")]
    axes = "".join(_letter(axis) for axis in described)
    scale = np.ones(len(axes))
    for owner in (pyramid, pyramid["datasets"][0]):
        for step in owner.get("coordinateTransformations", []):
            scale *= step.get("scale", 1)
    sizes = {
        letter: micrometres(size, axis.get("unit"))
        for letter, size, axis in zip(axes, scale, described, strict=True)
    }
    # Converters pad every image to five axes.
    kept = [i for i, n in enumerate(arrays[0].shape) if n > 1 or axes[i] in "YX"]
    shape = tuple(arrays[0].shape[i] for i in kept)
    dtype = arrays[0].dtype.newbyteorder("=")
    channels = dict(zip(axes, arrays[0].shape, strict=True)).get("C")
    colours = [
        str(channel.get("color")).lstrip("#").upper()
        for channel in attributes.get("omero", {}).get("channels", [])
    ]
    return Source(
        shape=shape,
        axes="".join(axes[i] for i in kept),
        dtype=dtype,
        rgb=colours == _RED_GREEN_BLUE if colours else dtype == np.uint8 and channels == 3,
        spacing=calibrated(sizes),
        read=lambda: arrays[0][...].reshape(shape).astype(dtype, copy=False),
        levels=lambda: [
            _as_dask(path, array, axes).squeeze(tuple(set(range(len(axes))) - set(kept)))
            for array in arrays
        ],
    )


def _letter(axis: dict[str, str]) -> str:
    by_type = {kind: letter for letter, kind in _AXIS_TYPES.items()}
    letter = by_type.get(axis.get("type", ""), axis["name"].upper())
    return letter if letter in tuple(AXIS_ORDER) else UNNAMED


def _as_dask(path: Path, array: Any, axes: str) -> Any:
    import dask.array as da

    dtype = array.dtype.newbyteorder("=")
    return da.from_array(
        array,
        chunks=whole_chunks(array.chunks, axes),
        name=False,  # a name made from the path would outlive the contents
        getitem=partial(_block, path.absolute(), dtype),
        meta=np.empty((0,) * array.ndim, dtype),
    )


def _block(path: Path, dtype: Any, array: Any, key: tuple[slice, ...]) -> NDArray[Any]:
    with reading(path, "an OME-Zarr image"):
        return np.asarray(array[key], dtype)


def read_zarr_labels(path: Path) -> LabelImage:
    """Lazy labels, with the lower resolutions in `coarser`."""
    source = zarr_source(path)
    group, attributes = _open(path)
    if _KEY in group.attrs:  # keeps the axes of length 1
        axes = group.attrs[_KEY]["axes"]
        datasets = attributes["multiscales"][0]["datasets"]
        full, *coarser = (_as_dask(path, group[dataset["path"]], axes) for dataset in datasets)
        labels = with_metadata(path, full, group.attrs[_KEY])
    else:
        assert source.levels
        full, *coarser = source.levels()
        labels = LabelImage(full, axes=source.axes, spacing=source.spacing)
    return dataclasses.replace(labels, coarser=tuple(coarser))


def write_zarr_labels(path: Path, labels: LabelImage) -> None:
    """Stream labels to OME-Zarr 0.4, halving Y and X until a level fits one chunk."""
    import dask.array as da
    import zarr

    if path.exists() and not (path.is_dir() and (_is_group(path) or not any(path.iterdir()))):
        raise InputError(f"{path} exists and is not a Zarr folder; save under another name.")
    plane_chunks = (1,) * (labels.data.ndim - 2) + (CHUNK_SIDE, CHUNK_SIDE)
    level = labels.data
    # Equal chunks in dask and on disk let every task write its own files, with no lock.
    if isinstance(level, da.Array) and math.prod(level.chunksize) <= (4 * CHUNK_SIDE) ** 2:
        level = level.rechunk(level.chunksize)
    else:
        level = da.asarray(level).rechunk(plane_chunks)
    if level.dtype == bool:
        level = level.astype(np.uint8)
    count = 1 + max(0, math.ceil(math.log2(max(level.shape[-2:]) / CHUNK_SIDE)))
    attributes = _label_attributes(labels, count)
    with atomic_write(path) as temporary:
        group = zarr.create_group(temporary, zarr_format=2, attributes=attributes)
        for index in range(count):
            array = group.create_array(
                str(index),
                shape=level.shape,
                chunks=level.chunksize,
                dtype=level.dtype,
                fill_value=0,
                compressors=_BLOSC,
                chunk_key_encoding={"name": "v2", "separator": "/"},
            )
            da.store(level, array, lock=False)
            # Read back from disk, so that the caller's graph runs once.
            level = _halved(array, plane_chunks)


def _halved(array: Any, chunks: tuple[int, ...]) -> Any:
    """Every second row and column, with one independent task a chunk."""
    import dask.array as da

    shape = (*array.shape[:-2], *((n + 1) // 2 for n in array.shape[-2:]))
    return da.map_blocks(
        partial(_halved_block, array),
        chunks=da.core.normalize_chunks(chunks, shape),
        meta=np.empty((0,) * len(shape), array.dtype),
    )


def _halved_block(array: Any, block_info: Any = None) -> Any:
    *planes, rows, columns = block_info[None]["array-location"]
    key = [slice(*span) for span in planes] + [slice(2 * a, 2 * b, 2) for a, b in (rows, columns)]
    return array[tuple(key)]


def _label_attributes(labels: LabelImage, levels: int) -> Any:
    axes = [
        {"name": axis.lower(), "type": _AXIS_TYPES.get(axis, "space")}
        | ({"unit": "micrometer"} if axis in labels.spacing else {})
        for axis in labels.axes
    ]
    datasets = []
    for index in range(levels):
        scale = [labels.spacing.get(a, 1.0) * (2**index if a in "YX" else 1) for a in labels.axes]
        steps = [{"type": "scale", "scale": scale}]
        datasets.append({"path": str(index), "coordinateTransformations": steps})
    lists = {
        "colors": [
            {"label-value": label, "rgba": [*colour_bytes(colour), 255]}
            for label, colour in labels.colours.items()
        ],
        "properties": [{"label-value": label, "name": n} for label, n in labels.names.items()],
    }
    attributes = {
        "multiscales": [{"version": "0.4", "name": "labels", "axes": axes, "datasets": datasets}],
        "image-label": {"version": "0.4"} | {key: rows for key, rows in lists.items() if rows},
        _KEY: metadata_of(labels),
    }
    return json.loads(to_json(attributes))
