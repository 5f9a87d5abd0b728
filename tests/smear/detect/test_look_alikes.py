import numpy as np

from napari_accv.smear.detect.look_alikes import rename_look_alikes
from napari_accv.smear.detect.prediction import RAY_DIRECTIONS, RED, WHITE, Detections
from napari_accv.smear.grid import Grid


def test_only_a_small_white_cell_of_the_red_cells_colour_is_renamed():
    centres = np.array([(25.0, 25 + 50 * index) for index in range(11)])
    radii = np.array([10] * 8 + [13, 13, 20])
    rims = centres[:, None] + radii[:, None, None] * RAY_DIRECTIONS
    found = Detections(np.array([RED] * 8 + [WHITE] * 3), np.ones(11), centres, rims)
    density = np.full((3, 50, 550), 0.4, np.float32)
    density[1, :, 450:500] = 1
    renamed = rename_look_alikes(found, density, Grid.whole((50, 550), 1))
    assert list(renamed.types[8:]) == [RED, WHITE, WHITE]
    assert np.allclose(renamed.diameters[8:], [20, 26, 40])
