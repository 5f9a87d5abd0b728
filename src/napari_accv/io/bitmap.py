"""PNG, JPEG and BMP files."""

from __future__ import annotations

import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import BmpImagePlugin, Image, ImageFile, JpegImagePlugin, PngImagePlugin

from napari_accv.io.calibration import calibrated, from_resolution
from napari_accv.io.picture import Source

PNG_SIGNATURE = b"\x89PNG"
# Used directly, since Image.open applies a process-wide size limit of its own.
DECODERS: dict[bytes, type[ImageFile.ImageFile]] = {
    PNG_SIGNATURE: PngImagePlugin.PngImageFile,
    b"\xff\xd8\xff": JpegImagePlugin.JpegImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
}
_ORIENTATION_TAG = 274
_BMP_BIT_FIELDS = 3


def bitmap_source(path: Path, signature: bytes) -> Source:
    """The header of a file that starts with `signature`."""
    with path.open("rb") as file:
        header = file.read(34)
    shape: tuple[int, ...]
    if signature == b"BM":
        width, height, bits, compression = struct.unpack_from("<18xIi2xHI", header)
        if bits in (16, 32) and compression == _BMP_BIT_FIELDS:
            read = partial(_read_bit_fields, path, width, height, bits)
            shape = (abs(height), width, 3)
            return Source(shape=shape, axes="YXC", dtype=np.dtype(np.uint8), rgb=True, read=read)
    depth, kind = struct.unpack_from("24xBB", header)
    is_deep = signature == PNG_SIGNATURE and depth == 16
    with DECODERS[signature](path) as image:
        mode = {2: "RGB", 6: "RGBA"}.get(kind, "L") if is_deep else _plain_mode(image)
        # PNG's own getexif decodes the pixels, to look for tags behind them.
        orientation = Image.Image.getexif(image).get(_ORIENTATION_TAG, 1)
        x, y = image.info.get("dpi", (0, 0))
        shape = (image.height, image.width) + (() if mode == "L" else (len(mode),))
    return Source(
        shape=shape,
        axes="YXC"[: len(shape)],
        dtype=np.dtype(np.uint16 if is_deep else np.uint8),
        rgb=mode != "L",
        spacing=calibrated(from_resolution(float(x), float(y), "inch"), bare=True),
        orientation=orientation,
        read=partial(_read_deep, path, mode) if is_deep else partial(_read, path, signature, mode),
    )


def _read_bit_fields(path: Path, width: int, height: int, bits: int) -> NDArray[Any]:
    """Pillow knows few ways to pack a BMP's colours, and imagecodecs crashes on bad headers."""
    raw = path.read_bytes()
    start, *masks = struct.unpack_from("<10xI40x3I", raw)
    stride = width + width % (32 // bits)  # rows are padded to four bytes
    packed = np.frombuffer(raw, f"<u{bits // 8}", stride * abs(height), start)
    packed = packed.reshape(-1, stride)[:: -1 if height > 0 else 1, :width]
    return np.dstack([np.rint((packed & mask) * (255 / mask)).astype(np.uint8) for mask in masks])


def _plain_mode(image: Image.Image) -> str:
    """Which of L, RGB and RGBA holds the image; grey stays grey, even with alpha."""
    if image.mode in ("1", "L", "LA"):
        return "L"
    if image.mode == "P" and image.palette:
        layout, entries = image.palette.getdata()
        colours = np.frombuffer(bytes(entries), np.uint8).reshape(-1, len(layout))[:, :3]
        if not np.ptp(colours, axis=1).any():
            return "L"
        return "RGBA" if "transparency" in image.info else "RGB"
    return "RGBA" if image.mode == "RGBA" else "RGB"


def _read(path: Path, signature: bytes, mode: str) -> NDArray[Any]:
    with DECODERS[signature](path) as image:
        image.load()
        if mode != "RGBA":
            image.info.pop("transparency", None)
        return np.array(image if image.mode == mode else image.convert(mode))


def _read_deep(path: Path, mode: str) -> NDArray[Any]:
    """Pillow would cut 16-bit colour to 8 bits."""
    import imagecodecs

    data: NDArray[Any] = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
    return data[..., 0] if mode == "L" else data[..., : len(mode)]
