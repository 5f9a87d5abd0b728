"""How often a harmless change flips the phases: python -m benchmarks.steadiness [SET...]"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import napari_accv as accv
from benchmarks.fields import PUBLIC, read
from benchmarks.scores import pixel_accuracy
from napari_accv.arrays import Array

SMEARS = ("txl-pbc", "txl-raabin", "txl-bccd", "chula")
#: Each set's folders of fields, and which of their pictures it takes, by name.
SETS = {
    "first": (SMEARS, slice(0, 10)),
    "second": (SMEARS, slice(10, 20)),
    "last": (SMEARS, slice(-10, None)),
    "others": (("nuclei", "chamber", "unstained", "pig"), slice(0, 13)),
}
#: A trial flips if a larger share of the pixels changes phase.
FLIP = 0.05


def with_hot_pixel(image: Array) -> Array:
    hot = image.copy()
    hot[image.shape[0] // 3, image.shape[1] // 3] = np.iinfo(image.dtype).max
    return hot


#: What each change does to a picture, and to its labels.
CHANGES: dict[str, tuple[Callable[[Array], Array], ...]] = {
    "Mirror": (np.fliplr,) * 2,
    "Turn": (np.rot90,) * 2,
    "Crop": (lambda array: array[3:, 3:],) * 2,
    "Hot pixel": (with_hot_pixel, np.asarray),
}


def pictures(name: str, public: Path = PUBLIC) -> Iterator[Array]:
    folders, taken = SETS[name]
    for folder in (public / "fields" / folder for folder in folders):
        paths = [path for kind in ("jpg", "png", "tif") for path in folder.glob(f"*.{kind}")]
        if not paths:
            raise SystemExit(f"No fields in {folder}; see docs/benchmarks.md for the sources.")
        for path in sorted(path for path in paths if ".instances" not in path.suffixes)[taken]:
            yield read(path)


def moved(image: Array, labels: Array, phases: int) -> list[float]:
    """For each change, the share of the pixels that leave their phase, whatever its number."""
    return [
        1 - pixel_accuracy(accv.segment(change(image), phases).labels, follow(labels))
        for change, follow in CHANGES.values()
    ]


def row(name: str, phases: int) -> str:
    shares, warned = [], 0
    for image in pictures(name):
        result = accv.segment(image, phases)
        shares.append(moved(image, result.labels, phases))
        warned += bool(result.warnings)
    flips = np.array(shares) > FLIP
    total, warnings = f"{flips.sum()} of {flips.size}", f"{warned} of {len(flips)}"
    return " | ".join(map(str, ("", name, phases, *flips.sum(axis=0), total, warnings, ""))).strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"any of {', '.join(SETS)}")
    parser.add_argument("--phases", type=int, nargs="+", default=[4])
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(SETS):
        parser.error(f"no set is called {', '.join(unknown)}")
    print("| Set | Phases |", " | ".join(CHANGES), "| Flips | Pictures with a warning |")
    print("| --- " * (len(CHANGES) + 4) + "|")
    for phases in arguments.phases:
        for name in arguments.sets or SETS:
            print(row(name, phases), flush=True)


if __name__ == "__main__":
    main()
