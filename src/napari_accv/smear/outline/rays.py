"""The best smooth closed outline around a point, found exactly along rays from it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel

_RAYS = 96
_ANGLES = np.arange(_RAYS) * 2 * np.pi / _RAYS
_WIDEST_TURN = 8
_STIFFNESS = 0.8


class Rays:
    """Samples a picture at whole distances along evenly spaced rays."""

    def __init__(self, centre: Array, shape: tuple[int, ...]) -> None:
        radii = np.arange(int(np.max([centre, shape - centre])) + 4)
        directions = np.array([np.sin(_ANGLES), np.cos(_ANGLES)])
        points = centre[:, None, None] + directions[..., None] * radii
        last = np.reshape(shape, (2, 1, 1)) - 1
        self.within = ((points >= -0.5) & (points <= last + 0.5)).all(axis=0)
        # Linear interpolation, worked out once since several planes are sampled.
        points = points.clip(0, last)
        y, x = points.astype(np.intp)
        down, right = (points - (y, x)).astype(np.float32)
        corner, below, beside = y * shape[1] + x, (down > 0) * shape[1], right > 0
        self._corners = corner, corner + beside, corner + below, corner + below + beside
        self._shares = [a * b for a in (1 - down, down) for b in (1 - right, right)]
        y, x = (np.arange(shape[axis], dtype=np.float32) - float(centre[axis]) for axis in (0, 1))
        self._distance = np.sqrt(y[:, None] ** 2 + x**2)
        ray = np.arctan2(y[:, None], x) * np.float32(_RAYS / (2 * np.pi)) + _RAYS
        self._ray, self._onwards = ray.astype(np.intp), ray - np.floor(ray)

    def sample(self, plane: Array) -> Floats:
        """One row a ray."""
        pairs = zip(self._corners, self._shares, strict=True)
        return np.asarray(sum(plane.take(corner) * share for corner, share in pairs))

    def margin(self, reach: Array) -> Floats:
        """How far inside the outline that ends each ray at `reach` every pixel lies."""
        twice = np.tile(reach.astype(np.float32), 2)
        outline = twice.take(self._ray) + self._onwards * np.diff(twice).take(self._ray)
        return np.asarray(outline - self._distance)


def best_outline(gain: Floats) -> Array:
    """The reach of each ray that collects most `gain`, less a penalty on uneven neighbours."""
    turns = np.abs(np.arange(-_WIDEST_TURN, _WIDEST_TURN + 1))
    # Linear beyond three points, which lets the outline turn a real corner.
    penalty = _STIFFNESS * np.where(turns < 3, turns**2, 6 * turns - 9)
    # Going round one and a half times lets the two ends agree.
    lead = _RAYS // 4
    total = np.vstack([gain[-lead:], gain, gain[:lead]]).astype(np.float32)
    total = np.pad(total, ((0, 0), (_WIDEST_TURN, _WIDEST_TURN)), constant_values=-1e30)
    came_from = np.zeros(total.shape, np.intp)
    _add_best_paths(total, penalty.astype(np.float32), came_from)
    path = [int(total[-1].argmax())]
    for ray in range(len(total) - 1, lead, -1):
        path.append(came_from.item(ray, path[-1]))
    reach = np.array(path[: -_RAYS - 1 : -1], float) - _WIDEST_TURN
    return np.asarray(ndimage.gaussian_filter1d(reach, 0.7, mode="wrap"))


@kernel
def _add_best_paths(total: Floats, penalty: Floats, came_from: Array) -> None:
    """Add to each place's gain that of the best way to it from the first ray."""
    for ray in range(1, total.shape[0]):
        for radius in range(_WIDEST_TURN, total.shape[1] - _WIDEST_TURN):
            best, source = total[ray - 1, radius], radius
            for turn in range(2 * _WIDEST_TURN + 1):
                last = radius - _WIDEST_TURN + turn
                if total[ray - 1, last] - penalty[turn] > best:
                    best, source = total[ray - 1, last] - penalty[turn], last
            total[ray, radius] += best
            came_from[ray, radius] = source
