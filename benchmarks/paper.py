"""The paper's experiments on generated pictures: python -m benchmarks.paper"""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import napari_accv as accv
from benchmarks import peers
from benchmarks.scores import pixel_accuracy
from benchmarks.speed import timed
from napari_accv import synthetic

PLOT = Path(__file__).parent / "output" / "energy.png"


def schemes() -> None:
    """The setting of the paper's Table 1, with one time step for each update of the means."""
    image, true = synthetic.four_phases()
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    axes = figure.subplots()
    print("| Start | Scheme | Iterations | ms | Least u | 1 - greatest u | Pixels right |")
    print("| --- " * 7 + "|")
    for start in ("seeds", "nearest"):
        for scheme in ("etd1", "etdrk2"):
            settings = accv.Settings.preset("paper-synthetic").replace(
                eps=4, h=1, inner_steps=1, start=start, scheme=scheme
            )
            took, result = timed(partial(accv.segment, image, settings=settings), 3)
            bounds = [
                (s.fields.min(), 1 - s.fields.max()) for s in accv.iterate(image, settings=settings)
            ]
            low, room = np.min(bounds, axis=0)
            print(
                f"| {start} | {scheme.upper()} | {len(result.energy)} | {took:.0f} | {low:.1e} "
                f"| {room:.1e} | {pixel_accuracy(result.labels, true):.2%} |"
            )
            axes.semilogy(result.energy, label=f"{scheme.upper()}, start: {start}")
    axes.set(xlabel="iteration", ylabel="energy")
    axes.legend()
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT)
    print(f"\nEnergy curves: {PLOT}\n")


def noise() -> None:
    """Each peer gets the best of four smoothing weights for each picture; `segment` gets none."""
    print("| Picture | Variance | `segment` | Graph cut | ICTM | SLaT |\n" + "| --- " * 6 + "|")
    for picture in (synthetic.four_phases, synthetic.noisy_blocks, synthetic.six_colours):
        for variance in (0, 0.01, 0.05):
            image, true = picture(variance)
            phases = int(true.max())
            scores = [pixel_accuracy(accv.segment(image, phases).labels, true)]
            for peer in (peers.graph_cut, peers.ictm, peers.slat):
                tries = (
                    peer(255 * np.atleast_3d(image), phases, w) for w in (0.02, 0.06, 0.2, 0.5)
                )
                scores.append(max(pixel_accuracy(labels, true) for labels in tries))
            title = picture.__name__.replace("_", " ")
            print(f"| {title} | {variance} |", " | ".join(f"{x:.2%}" for x in scores), "|")


if __name__ == "__main__":
    schemes()
    noise()
