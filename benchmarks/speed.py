"""Time beside accuracy, with peers and the first release: python -m benchmarks.speed [PART...]"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import napari_accv as accv
from benchmarks import first_release, peers, phase_field_peers
from benchmarks.scores import dice, load_set, name_by_majority, smear_scores
from benchmarks.timing import COMMAND, four_phases, smear_with_table, time_at_side, timed
from napari_accv.arrays import Array
from tests.reference import reference_for

NOW, FIRST = "now", first_release.COMMIT
#: A method gives its milliseconds and its labels.
Method = Callable[[Array], tuple[float, Array]]


def both(function: Callable[[Array], Array]) -> dict[str, Method]:
    return {NOW: partial(timed, function), FIRST: partial(first_release.call, timed, function)}


def plain_reference(image: Array) -> Array:
    """Float64 at full resolution, from the product's seeds, to the product's tolerance."""
    result = next(accv.iterate(image, phases=4, settings=accv.Settings(coarse_levels=0)))
    reference, start = reference_for(result, accv.Settings())
    fields, _ = reference.solve(start, tolerance=accv.Settings().tolerance)
    return (fields[0] > 0.5) + 2 * (fields[1] > 0.5)


def some_of(name: str, count: int | None) -> list[tuple[str, Array, Array]]:
    """`count` images from all over a set."""
    smears = load_set(name)
    count = min(count or len(smears), len(smears))
    return [smears[at * len(smears) // count] for at in range(count)]


def race(smears: list, methods: dict[str, Method], name_phases: bool) -> dict[str, float]:
    """Every method on every image in turn, so that all meet the same machine."""
    for method in methods.values():
        method(smears[0][1])
    rows: dict[str, list[tuple[float, ...]]] = {title: [] for title in methods}
    for _, image, true in smears:
        for title, method in methods.items():
            took, labels = method(image)
            if name_phases:
                classes = name_by_majority(labels, true)
                scores = dice(classes == 3, true == 3), dice(classes >= 2, true >= 2)
            else:
                scores = tuple(smear_scores(labels, true).values())[:2]
            rows[title].append((took, *scores))
    times = {title: float(np.median(row, axis=0)[0]) for title, row in rows.items()}
    print(f"{len(smears)} images\n")
    print("| Method | Median ms | Times slower | Nucleus Dice | White-cell Dice |")
    print("| --- " * 5 + "|")
    for title, took in times.items():
        _, nucleus, white = np.mean(rows[title], axis=0)
        print(f"| {title} | {took:.0f} | {took / times[NOW]:.1f} | {nucleus:.3f} | {white:.3f} |")
    return times


def phases(images: int | None) -> dict[str, float]:
    """`segment` with four phases, on the 300 × 300 `cellavision` images."""
    others = {
        "ICTM": peers.ictm,
        "SLaT": peers.slat,
        "CKA": phase_field_peers.convex_k_means,
        "CH": phase_field_peers.cahn_hilliard,
        "K-means + graph cut": peers.graph_cut,
        "Plain reference": plain_reference,
        "`morphological_chan_vese`": peers.morphological_chan_vese,
        "`chan_vese`": peers.chan_vese,
    }
    methods = both(four_phases) | {title: partial(timed, peer) for title, peer in others.items()}
    return race(some_of("cellavision", images), methods, name_phases=True)


def smear(images: int | None) -> dict[str, float]:
    """`segment_smear` with its table, on the 640 × 480 `bccd` fields."""
    methods = both(smear_with_table) | {"K-means + GrabCut": partial(timed, peers.grab_cut)}
    return race(some_of("bccd", images), methods, name_phases=False)


def scaling(images: int | None) -> dict[str, float]:
    """`segment` on ten times the pixels: `cellavision` images mirrored out to size."""
    clocks = {NOW: time_at_side, FIRST: partial(first_release.call, time_at_side)}
    chosen = [image for _, image, _ in some_of("cellavision", min(images or 3, 3))]
    worst = dict.fromkeys(clocks, 0.0)
    print("| Version | Side | Median ms | Against side | Median ms | Ratio |")
    print("| --- " * 6 + "|")
    for title, clock in clocks.items():
        clock(chosen[0], 300, 1)
        for large, small in ((949, 300), (2048, 648), (3238, 1024)):
            times = [(clock(image, large, 1), clock(image, small, 3)) for image in chosen]
            slow, fast = np.median(times, axis=0)
            print(f"| {title} | {large} | {slow:.0f} | {small} | {fast:.0f} | {slow / fast:.1f} |")
            worst[title] = max(worst[title], slow / fast)
    return worst


def first_run(images: int | None) -> dict[str, float]:
    """`accv smear` on one `bccd` field with no compiled kernel yet, and again."""
    ratios = {}
    print("| Version | First, s | Later, s | Ratio |\n" + "| --- " * 4 + "|")
    for title, environment in ((NOW, os.environ), (FIRST, first_release.environment())):
        with tempfile.TemporaryDirectory() as folder:
            Image.fromarray(load_set("bccd")[0][1]).save(path := Path(folder, "field.png"))
            run = partial(
                subprocess.run, env={**environment, "NUMBA_CACHE_DIR": f"{folder}/kernels"},
                check=True, capture_output=True,
            )  # fmt: skip
            first, *later = (
                timed(run, [sys.executable, "-c", COMMAND, "smear", path, "-o", f"{folder}/{n}"])[0]
                for n in range(3)
            )
        ratios[title] = first / np.mean(later)
        print(f"| {title} | {first / 1e3:.1f} | {np.mean(later) / 1e3:.1f} | {ratios[title]:.1f} |")
    return ratios


def energy(images: int | None) -> None:
    """The final energy against that of the float64 reference, run to convergence."""
    excess = []
    for _, image, _ in some_of("cellavision", min(images or 10, 10)):
        *_, result = accv.iterate(image, phases=4)
        reference, start = reference_for(result, accv.Settings())
        excess.append(result.energy[-1] / reference.solve(start)[1] - 1)
    print(f"On {len(excess)} images: median {np.median(excess):+.2%}, worst {max(excess):+.2%}")


def memory(images: int | None) -> None:
    """`segment` in a process of its own, counting Python, the libraries and the image."""
    code = (
        "import resource, numpy as np, napari_accv as accv; from benchmarks.scores import load_set;"
        "x = np.tile(load_set('cellavision')[0][1], (14, 14, 1))[:4096, :4096].copy();"
        "accv.segment(x, phases=4).labels; print(resource.getrusage(0).ru_maxrss)"
    )
    peak = 1024 * int(subprocess.check_output([sys.executable, "-c", code]))
    print(f"Peak memory at 4096 x 4096: {peak / 1e6:.0f} MB, {peak / 4096**2:.0f} bytes a pixel")


def main() -> None:
    parts = {part.__name__: part for part in (memory, phases, smear, scaling, first_run, energy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--images", type=int, help="of each set (default all)")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is called {', '.join(unknown)}")
    for name in options.parts or parts:
        print(f"\n{parts[name].__doc__}\n", flush=True)
        parts[name](options.images)


if __name__ == "__main__":
    main()
