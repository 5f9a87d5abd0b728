import numpy as np
from napari.layers import Shapes
from scipy import ndimage

from napari_accv.palette import phase_colours
from napari_accv.plugin.work.tracing import trace_contours


def test_contours_of_noise_are_capped_and_none_is_degenerate():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(400, 400)), 1)
    contours, left_out = trace_contours(0.5 + noise[None], 50, "black")
    paths = [contour.path for contour in contours]
    assert 0 < len(paths) <= 50 < left_out
    assert sum(map(len, paths)) <= 3000
    assert all(len(np.unique(path, axis=0)) > 1 for path in paths)
    assert Shapes(paths, shape_type="path").nshapes == len(paths)


def test_contours_favour_no_field_and_surround_only_what_is_labelled():
    fields = np.zeros((2, 40, 200))
    for left in range(10, 170, 20):
        fields[0, 5:25, left : left + 10] = 1
    fields[1, 30:34, 10:14] = 1
    assert [contour.phase_field for contour in trace_contours(fields, 3, "black")[0]] == [0, 1, 0]
    phases = 2 * ((fields[0] > 0) & (np.arange(200) < 45))
    found = [
        (contour.phase_field, contour.colour) for contour in trace_contours(fields, 20, phases)[0]
    ]
    assert found == [(0, phase_colours(2)[2])] * 2
