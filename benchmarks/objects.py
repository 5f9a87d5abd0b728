"""F1 of single objects, beside Otsu with a watershed: python -m benchmarks.objects"""

from collections.abc import Iterator

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.feature import peak_local_max
from skimage.filters import threshold_otsu
from skimage.segmentation import watershed

import napari_accv as accv
from benchmarks.scores import DATA, Tally
from napari_accv.arrays import Array

NUCLEI = DATA.parent / "fields" / "nuclei"
PHASES = (2, 3, 4)
SIMULATED: dict[str, dict] = {
    "plain": {},
    "crowded": {"cover": 0.45},
    "mixed brightness": {"brightness": 0.6},
    "mixed sizes": {"sizes": 0.35},
    "noisy": {"noise": 0.4},
    "textured": {"texture": 0.35, "blur": 0.04},
    "elongated": {"stretch": 3.0},
    "small": {"radius": 5, "shape": (256, 256)},
    "large": {"radius": 30, "shape": (700, 700)},
    "volume": {"radius": 8, "shape": (48, 112, 112), "cover": 0.15},
}


def simulate(
    seed: int, shape: tuple[int, ...] = (384, 384), radius: float = 12, cover: float = 0.25,
    brightness: float = 0.3, sizes: float = 0.15, stretch: float = 1.8, noise: float = 0.1,
    texture: float = 0.12, blur: float = 0.1,
) -> tuple[Array, Array]:  # fmt: skip
    """Fluorescent nuclei, as ellipses that touch or overlap a little, and their true labels."""
    rng, ndim = np.random.default_rng(seed), len(shape)
    true, light = np.zeros(shape, np.int32), np.zeros(shape)
    for name in range(1, 5000):
        centre, axes = rng.uniform(0, shape), rng.uniform(1, stretch, ndim)
        axes[0] = 1
        axes *= radius * rng.lognormal(0, sizes) / axes.prod() ** (1 / ndim)
        box = tuple(
            slice(max(int(at - axes.max()), 0), min(int(at + axes.max()) + 2, side))
            for at, side in zip(centre, shape, strict=True)
        )
        turn = np.linalg.qr(rng.normal(size=(ndim, ndim)))[0]
        squares = (((np.moveaxis(np.mgrid[box], 0, -1) - centre) @ turn / axes) ** 2).sum(axis=-1)
        inside = squares < 1
        if not inside.any() or (true[box][inside] > 0).mean() > 0.06:
            continue
        true[box][inside] = name
        light[box][inside] = rng.lognormal(0, brightness) * (1 - 0.4 * squares[inside] ** 2)
        if (true > 0).mean() > cover:
            break
    grain = ndimage.gaussian_filter(rng.normal(size=shape), radius / 7)
    light *= np.exp(texture * grain / grain.std())
    haze = ndimage.gaussian_filter(light, radius)
    light = ndimage.gaussian_filter(light, blur * radius) + 0.25 * haze
    return light + rng.normal(0, noise, shape), true


def matches(found: Array, true: Array) -> Tally:
    """Above an IoU of 0.5 an object has at most one partner, so no pairing is needed."""
    both = (found > 0) & (true > 0)
    (ones, others), shared = np.unique([found[both], true[both]], axis=1, return_counts=True)
    sizes, true_sizes = np.bincount(found.ravel()), np.bincount(true.ravel())
    hits = int((3 * shared > sizes[ones] + true_sizes[others]).sum())
    return Tally(hits, np.count_nonzero(sizes[1:]) - hits, np.count_nonzero(true_sizes[1:]) - hits)


def ours(image: Array, phases: int) -> Array:
    axes = "ZYX"[-image.ndim :]
    return accv.find_objects(accv.segment(image, phases, axes=axes)).labels


def otsu_watersheds(image: Array, diameter: float) -> Iterator[Array]:
    """The usual recipe, with nine settings around the objects' true diameter."""
    for blur in (0.04, 0.08, 0.12):
        smooth = ndimage.gaussian_filter(image.astype(float), blur * diameter)
        mask = ndimage.binary_fill_holes(smooth > threshold_otsu(smooth))
        depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask), 1)
        for apart in (0.2, 0.3, 0.45):
            peaks = peak_local_max(depth * mask, round(apart * diameter), exclude_border=False)
            markers = np.zeros(image.shape, np.int32)
            markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
            labels = watershed(-depth, markers, mask=mask)
            is_kept = np.bincount(labels.ravel()) > (diameter / 4) ** image.ndim
            yield labels * is_kept[labels]


def pictures() -> Iterator[tuple[str, Array, Array]]:
    if NUCLEI.is_dir():
        image, true = (
            np.array(Image.open(NUCLEI / f"nuclei{end}.png")) for end in ("", ".instances")
        )
        yield "fields/nuclei", image, true
    for seed, (name, changes) in enumerate(SIMULATED.items()):
        yield f"simulated, {name}", *simulate(seed, **changes)


def main() -> None:
    print("F1 at an IoU of 0.5. The peer has its best of nine settings for each picture.")
    print(f"{'':28}", *(f"{phases} phases" for phases in PHASES), "Otsu and a watershed", sep="  ")
    for name, image, true in pictures():
        sizes = np.bincount(true.ravel())[1:]
        diameter = (np.median(sizes[sizes > 0]) * 2 * true.ndim / np.pi) ** (1 / true.ndim)
        peer = max(matches(found, true).f1 for found in otsu_watersheds(image, diameter))
        scores = [matches(ours(image, phases), true).f1 for phases in PHASES]
        print(f"{name:28}", *(f"{score:8.3f}" for score in [*scores, peer]), sep="  ")


if __name__ == "__main__":
    main()
