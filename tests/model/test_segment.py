import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import reference_for

import napari_accv as accv
from benchmarks.scores import dice, load_set, name_by_majority, pixel_accuracy
from napari_accv import synthetic
from napari_accv.settings import PRESETS


def last_state(image, **arguments):
    """`segment`'s result as a snapshot, which still has the solver's own state."""
    *_, state = accv.iterate(image, **arguments)
    return state


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("phases", [2, 3, 4, 6, 8, 16])
def test_clean_shapes_in_any_order_of_brightness(phases, colour, seed):
    rng = np.random.default_rng(seed)
    values = rng.random((phases, 3)) if colour else rng.permutation(np.linspace(0, 1, phases))
    true = synthetic.shape_labels(phases, 200)
    result = accv.segment(synthetic.paint(true, values), phases=phases)
    assert pixel_accuracy(result.labels, true) >= 0.998
    assert result.converged
    assert result.fields.shape == (int(np.ceil(np.log2(phases))), 200, 200)
    assert (np.diff(result.means.mean(axis=1)) > 0).all()


@pytest.mark.parametrize("variance", [0.001, 0.01, 0.03, 0.05])
@pytest.mark.parametrize(
    "picture", [synthetic.four_phases, synthetic.noisy_blocks, synthetic.six_colours]
)
def test_noise(picture, variance):
    image, true = picture(variance)
    assert pixel_accuracy(accv.segment(image, phases=int(true.max())).labels, true) >= 0.99


@pytest.mark.parametrize(
    ("picture", "least"), [(synthetic.four_phases, 0.998), (synthetic.noisy_blocks, 0.999)]
)
def test_noisy_outlines_keep_no_slivers_and_stay_near_the_fields(picture, least):
    image, true = picture(0.05)
    result = last_state(image)
    assert pixel_accuracy(result.labels, true) >= least
    cut = result.calibration.codes.decode(result.fields) + 1
    assert 0 < (cut != result.labels).mean() < 0.005


def test_many_channels_give_the_energy_of_the_reference():
    rng = np.random.default_rng(0)
    image = synthetic.paint(synthetic.shape_labels(3, 40), rng.random((3, 7)), 0.001)
    result = last_state(image, phases=3, channel_axis=-1)
    reference, fields = reference_for(result, accv.Settings())[0], result.fields.astype(float)
    np.testing.assert_allclose(result.state.term.means, reference.means(fields), atol=1e-5)
    expected = reference.energy(fields, result.state.term.means)
    assert result.energy[-1] == pytest.approx(expected, rel=1e-4)


def test_small_objects_on_a_wide_noisy_background():
    true = np.pad(synthetic.shape_labels(4, 70), 120, constant_values=1)
    labels = accv.segment(synthetic.paint(true, [0.1, 0.4, 0.6, 0.9], 0.002)).labels
    assert all(dice(labels == k, true == k) > 0.95 for k in range(1, 5))


def test_thin_lines_survive_the_coarse_grid():
    image = np.zeros((120, 120))
    image[31, 10:110] = image[10:110, 70] = image[100, 20] = 1
    np.testing.assert_array_equal(accv.segment(image, phases=2).labels, image + 1)


def test_colours_of_equal_brightness():
    true = synthetic.shape_labels(3, 100)
    image = synthetic.paint(true, np.eye(3))
    assert pixel_accuracy(accv.segment(image, phases=3).labels, true) == 1


def test_cellavision_with_four_phases(public_data):
    scores = []
    for _, image, true in load_set("cellavision", public_data / "smears"):
        result = accv.segment(image, phases=4)
        assert result.fields.min() >= 0 and result.fields.max() <= 1
        assert (np.diff(result.energy) <= 0).all()
        classes = name_by_majority(result.labels, true)
        scores.append((dice(classes == 3, true == 3), dice(classes >= 2, true >= 2)))
    assert (np.mean(scores, axis=0) >= (0.95, 0.80)).all()


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(1, 60), st.integers(2, 60), st.integers(1, 5)),
    chosen=st.builds(
        accv.Settings,
        phases=st.integers(2, 16),
        smoothness=st.floats(0.01, 100),
        lam=st.floats(0.1, 1000),
        eps=st.floats(0.05, 100),
        eps1=st.sampled_from([0.5, 0.3, 1 / 6]),
        dt=st.floats(0.001, 10),
        scheme=st.sampled_from(["etd1", "etdrk2"]),
        start=st.sampled_from(["nearest", "seeds"]),
        inner_steps=st.integers(1, 3),
        tolerance=st.just(0),
        max_iterations=st.just(25),
    ),
)
def test_bounds_energy_and_phase_count_hold_for_any_settings(seed, shape, chosen):
    image = np.random.default_rng(seed).random(shape)
    for state in accv.iterate(image, channel_axis=-1, settings=chosen):
        assert state.fields.min() >= 0 and state.fields.max() <= 1
    assert (np.diff(state.energy) <= 0).all()
    assert list(np.unique(state.labels)) == [*range(1, min(chosen.phases, image[..., 0].size) + 1)]
    assert np.isfinite(state.means).all()


def test_fast_path_ends_within_a_percent_of_the_converged_reference():
    result = last_state(synthetic.six_colours(0.01, size=100)[0], phases=6)
    reference, start = reference_for(result, accv.Settings())
    assert result.energy[-1] == pytest.approx(reference.solve(start)[1], rel=0.01)


@pytest.mark.parametrize("name", PRESETS)
def test_the_papers_presets_evolve_from_the_seeds(name):
    preset = accv.Settings.preset(name).replace(max_iterations=5)
    image, _ = synthetic.six_colours(size=80)
    result = last_state(image, settings=preset)
    reference, start = reference_for(result, preset)
    assert result.energy[-1] < 0.7 * reference.energy(start, reference.means(start))
    assert result.labels.max() == preset.phases


def test_snapshots_stay_as_they_were_and_the_last_is_the_result():
    image, _ = synthetic.noisy_blocks(size=100)
    seen = [(state, state.fields.copy()) for state in accv.iterate(image)]
    assert [len(state.energy) for state, _ in seen] == list(range(1, len(seen) + 1))
    assert all(np.array_equal(state.fields, copy) for state, copy in seen)
    np.testing.assert_array_equal(seen[-1][0].fields, accv.segment(image).fields)


def test_the_iteration_limit_is_reported():
    limited = accv.Settings(max_iterations=2, tolerance=0)
    result = accv.segment(synthetic.noisy_blocks(size=100)[0], settings=limited)
    assert (len(result.energy), result.converged) == (2, False)


def test_unedited_seeds_give_the_default_result():
    image, _ = synthetic.six_colours(0.02, size=120)
    seeded = accv.segment(image, seeds=accv.initialize(image, phases=6))
    np.testing.assert_array_equal(seeded.labels, accv.segment(image, phases=6).labels)


@pytest.mark.parametrize(("columns", "expected"), [((5, 25), [1, 2, 2]), ((25, 50), [1, 1, 2])])
def test_painted_seeds_decide_which_regions_share_a_phase(columns, expected):
    image = np.tile(np.repeat([0, 0.5, 1], 20), (30, 1))
    seeds = np.zeros(image.shape, int)
    seeds[10:20, columns[0]], seeds[10:20, columns[1]] = 7, 3
    assert list(accv.segment(image, seeds=seeds).labels[0, 10::20]) == expected


def test_a_stroke_is_kept_and_carries_its_surroundings_but_nothing_else():
    image = np.zeros((100, 160))
    image[30:70, 10:50] = 1
    image[40:60, 50:66] = image[40:60, 120:140] = 0.4
    plain = accv.segment(image, phases=2).labels
    strokes = np.zeros(image.shape, int)
    strokes[50, 54:62] = 2
    corrected = accv.segment(image, phases=2, corrections=strokes).labels
    assert (plain[40:60, 50:66] == 1).all()
    assert (corrected[41:59, 50:65] == 2).all()
    corrected[39:61, 50:67] = plain[39:61, 50:67]
    np.testing.assert_array_equal(corrected, plain)


def test_a_volume_respects_its_spacing():
    true = np.ones((9, 60, 60), np.uint8)
    true[4, 15:45, 15:45] = 2
    image = synthetic.paint(true, [0.3, 0.7], 0.05)
    labels = accv.segment(image, phases=2, axes="ZYX", spacing=(10, 1, 1)).labels
    assert dice(labels == 2, true == 2) > 0.95
