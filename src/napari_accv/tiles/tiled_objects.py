"""Plain objects in an image of any size. Tiles claim them as they claim a smear's cells."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.objects.background import surround
from napari_accv.objects.finding import chosen_phases, with_objects
from napari_accv.result.modes import Objects, Phases
from napari_accv.result.place import PixelSize, Place, check_pixel_size
from napari_accv.result.plane import Plane
from napari_accv.result.provenance import Provenance
from napari_accv.settings import Settings
from napari_accv.tiles.claims import Claims, claims_of
from napari_accv.tiles.lazy_image import Scene, as_image
from napari_accv.tiles.limits import release_freed_memory
from napari_accv.tiles.ownership import share_out
from napari_accv.tiles.spool import Spool
from napari_accv.tiles.tiled_phases import TiledPhases
from napari_accv.tiles.tiled_result import Tiled, stitched_plane, tile_warnings
from napari_accv.tiles.tiling import Index, Tiling, within

# In usual diameters: an object on a core's edge is seen with the neighbours that part it.
_MARGIN = 3
# In pixels. A margin that proves too narrow grows by so many times, up to the most.
_LEAST_MARGIN, _MOST_MARGIN, _GROWTH = 32, 512, 4
_SIDE = 1024
# In pixels, for an image whose sample showed no object.
_USUAL_DIAMETER = 30.0
_NO_SCALE = (
    f"The sample of this image showed no objects, so they were taken to be {_USUAL_DIAMETER:.0f} "
    "pixels across. Check that they are parted rightly."
)
_TOO_WIDE = (
    "An object on the border between two tiles is too wide for them, so it may be cut, missed or "
    "counted twice; use a smaller copy of the image, or a crop."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TiledObjects(Tiled, Objects):
    """Objects whose labels are dask arrays."""


@dataclass(frozen=True, eq=False)
class _TileFinder:
    """What all the tiles share."""

    tiling: Tiling
    spacing: tuple[float, ...]
    settings: Settings
    #: The objects' phases.
    chosen: list[int]
    means: Array
    diameter: float
    pixel_size: PixelSize | None
    spool: Spool

    def __call__(
        self, index: Index, pixels: Array, mask: Array | None, classes: Array
    ) -> Claims | None:
        """None for a tile without any of the objects' phases."""
        classes = classes.reshape(classes.shape[-2:])
        image = as_image(pixels, mask, self.spacing)
        if image is None or not np.isin(classes, self.chosen).any():
            return None
        # Only a whole plane shows whether a dark frame lies around its field of view.
        if self.settings.object_phases is None and max(self.tiling.counts[-2:]) == 1:
            classes = classes * ~surround(classes)
        phases = Phases(
            {0: Plane(classes, image=image)}, Place.whole(classes.shape), Provenance(None, {0: ""}),
            self.pixel_size, means=self.means,
        )  # fmt: skip
        # The small are dropped only later, as they may be the ends of something too wide.
        settings = self.settings.replace(
            min_size=None, object_phases=",".join(map(str, self.chosen))
        )
        found = with_objects(phases, settings, self.diameter)
        ids, plane = found.labels, found.planes[0]
        warnings = (_TOO_WIDE,) if self._has_too_wide(index, ids) else ()
        is_kept = np.bincount(ids.ravel()) >= (self.settings.min_size or 0)
        plane = Plane.from_labels(
            classes, {"objects": ids * is_kept[ids]}, plane.outlines,
            image=image, usable=plane.usable,
        )  # fmt: skip
        found = replace(found, planes={0: plane}, run_warnings=found.run_warnings + warnings)
        return claims_of(found, self.tiling, index, self.diameter, self.spool)

    def _has_too_wide(self, index: Index, ids: Array) -> bool:
        """Whether an object on the core's edge may be more than some tile can see of it."""
        core = within(self.tiling.core(index), self.tiling.window(index))[-2:]
        margins = self.tiling.margins[-2:]
        for box in filter(None, ndimage.find_objects(ids)):
            spans = list(zip(box, core, margins, strict=True))
            if all(own.start < side.stop and side.start < own.stop for own, side, _ in spans):
                for own, side, margin in spans:
                    is_inside = side.start <= own.start and own.stop <= side.stop
                    if not is_inside and own.stop - own.start >= margin:
                        return True
        return False


def find_tiled_objects(
    phases: Phases,
    settings: Settings,
    pixel_size: PixelSize | None = None,
    side: int | None = None,
) -> Objects:
    """Find and measure every tile's objects now. A `side` forces tiles on a modest image.

    The sample on which the phases were calibrated decides the background and the usual diameter.
    """
    check_pixel_size(pixel_size)
    if not isinstance(phases, TiledPhases):
        raise InputError("These objects were found in tiles; give find_objects their phases.")
    scene, sample = phases.scene, phases.sample
    if len(scene.spacing) == 3:
        return with_objects(_in_memory(phases), settings).with_pixel_size(pixel_size)
    chosen = chosen_phases(sample.classes, len(sample.means), settings)
    model = with_objects(sample, settings)
    settings = model.provenance.settings or settings
    made_by = replace(phases.provenance, settings=settings)
    diameter = model.cell_diameter or _USUAL_DIAMETER
    widest = max((np.ptp(ring, axis=0).max() for ring in model.outlines.values()), default=0)
    margin = max(_MARGIN * diameter, 1.25 * widest, _LEAST_MARGIN)
    classes = Scene.of(phases.classes[..., None]).pixels[..., 0]
    while True:
        margin = min(margin, _MOST_MARGIN)
        tiling = Tiling.for_cells(scene, margin, side, _SIDE)
        finder = _TileFinder(
            tiling, scene.spacing, settings, chosen, phases.means, diameter, pixel_size, Spool()
        )
        solved = tiling.map(finder, scene.pixels, scene.mask, classes).compute()
        release_freed_memory()
        claims = {index: own for index, own in np.ndenumerate(solved) if own is not None}
        if margin == _MOST_MARGIN or not any(_TOO_WIDE in x.warnings for x in claims.values()):
            break
        margin *= _GROWTH
    tiles = share_out(claims)
    is_guessed = model.cell_diameter is None and any(own.numbers("objects").size for own in tiles)
    warnings = (*phases.run_warnings, *[_NO_SCALE] * is_guessed, *tile_warnings(tiling, tiles))
    return TiledObjects(
        {0: stitched_plane(classes, "phases", scene, tiling, tiles)}, phases.place, made_by,
        pixel_size, model.cell_diameter, warnings, phases.converged,
        means=phases.means, energy=phases.energy, tiling=tiling, tiles=tiles,
    )  # fmt: skip


def _in_memory(phases: TiledPhases) -> Phases:
    """Tiles claim flat outlines, so a volume's objects are found in one piece."""
    place, images = phases.scene.in_memory("find objects in", is_solved=True)
    classes = np.asarray(phases.classes)
    planes = {at: Plane(classes[place.index(at)], image=image) for at, image in images.items()}
    shared = {own.name: getattr(phases, own.name) for own in fields(Phases) if own.init}
    return replace(Phases(**shared), planes=planes, place=place)
