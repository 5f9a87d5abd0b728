"""Other ways to segment, for comparison. Each takes an RGB image of bytes and returns labels."""

import cv2
import maxflow
import numpy as np
from scipy import ndimage
from skimage import color, restoration, segmentation
from sklearn.cluster import KMeans

from napari_accv.arrays import Array


def k_means(values: Array, phases: int) -> tuple[Array, Array]:
    """Labels and centres. Fitted on a sample, as the product's are, so that it costs little."""
    rows = values.reshape(-1, values.shape[-1])
    sample = rows[np.random.default_rng(0).integers(len(rows), size=4000)]
    fit = KMeans(phases, n_init=3, random_state=0).fit(sample)
    return fit.predict(rows).reshape(values.shape[:-1]), fit.cluster_centers_


def _costs(values: Array, means: Array) -> Array:
    return (values**2).sum(axis=-1, keepdims=True) - 2 * values @ means.T + (means**2).sum(axis=1)


def chan_vese(image: Array) -> Array:
    """scikit-image's, at its defaults. It has two phases and takes grey only."""
    return segmentation.chan_vese(color.rgb2gray(image)).astype(np.uint8)


def morphological_chan_vese(image: Array) -> Array:
    """With the 35 iterations of scikit-image's own example. Two phases, grey."""
    return segmentation.morphological_chan_vese(color.rgb2gray(image), 35)


def graph_cut(image: Array, phases: int = 4, weight: float = 0.02) -> Array:
    """K-means, then alpha-expansion on a Potts model."""
    values = image.astype(float) / 255
    labels, means = k_means(values, phases)
    potts = weight * (1 - np.eye(phases))
    return maxflow.fastmin.aexpansion_grid(_costs(values, means), potts, labels=labels.astype("i1"))


def ictm(image: Array, phases: int = 4, weight: float = 0.05, width: float = 2) -> Array:
    """Iterative convolution thresholding, until under 0.1% of the pixels change."""
    values = image.astype(np.float32) / 255
    labels, means = k_means(values, phases)
    for _ in range(100):
        members = (labels[..., None] == np.arange(phases)).astype(np.float32)
        flat = members.reshape(-1, phases)
        sizes = flat.sum(axis=0)[:, None]
        means = np.where(sizes > 0, flat.T @ values.reshape(len(flat), -1) / sizes.clip(1), means)
        outline = 1 - ndimage.gaussian_filter(members, (width, width, 0))
        labels, previous = (_costs(values, means) + weight * outline).argmin(axis=-1), labels
        if (labels != previous).mean() < 1e-3:
            break
    return labels


def slat(image: Array, phases: int = 4, weight: float = 0.1) -> Array:
    """Smoothing, lifting and thresholding: total variation, append Lab, K-means."""
    values = image.astype(np.float32) / 255
    smooth = restoration.denoise_tv_chambolle(values, weight, channel_axis=-1)
    lifted = smooth if smooth.shape[-1] != 3 else np.dstack([smooth, color.rgb2lab(smooth)])
    lifted = (lifted - lifted.min(axis=(0, 1))) / np.ptp(lifted, axis=(0, 1)).clip(1e-6)
    return k_means(lifted, phases)[0]


def grab_cut(image: Array) -> Array:
    """Smear classes: K-means finds glass and nuclei, and GrabCut grows white cells from them."""
    labels, means = k_means(image.astype(np.float32), 3)
    nucleus = ndimage.binary_opening(labels == means[:, 1].argmin(), iterations=2)
    classes = (labels != means[:, 1].argmax()).astype(np.uint8)
    pieces, count = ndimage.label(nucleus)
    if count == 0:
        return classes
    areas = np.bincount(pieces.ravel())[1:]
    nucleus = np.isin(pieces, 1 + np.flatnonzero(areas > 0.2 * areas.max()))
    away = ndimage.distance_transform_edt(~nucleus) / np.sqrt(nucleus.sum() / np.pi)
    zones = [nucleus, away < 0.4, away < min(1.2, np.quantile(away, 0.9))]
    mask = np.select(zones, [cv2.GC_FGD, cv2.GC_PR_FGD, cv2.GC_PR_BGD], cv2.GC_BGD).astype(np.uint8)
    cv2.setRNGSeed(0)
    cv2.grabCut(image, mask, None, np.zeros((1, 65)), np.zeros((1, 65)), 5, cv2.GC_INIT_WITH_MASK)
    classes[
        ndimage.binary_propagation(nucleus, mask=np.isin(mask, (cv2.GC_FGD, cv2.GC_PR_FGD)))
    ] = 2
    classes[nucleus] = 3
    return classes
