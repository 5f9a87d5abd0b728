import numpy as np
import pytest
from skimage import draw

import napari_accv as accv
from benchmarks.scores import load_set, smear_scores
from napari_accv.model.image import check_image
from napari_accv.smear.pipeline import evolve_smear, initialize_smear
from napari_accv.synthetic_smear import smear

IMAGE, CLASSES, CELLS = smear((400, 500), seed=1, white_cells=2)
GLASS, RED, CYTOPLASM, NUCLEUS = (240, 235, 228), (205, 150, 160), (185, 175, 215), (90, 50, 150)


def counts(result):
    return tuple(int((result.table["type"] == kind).sum()) for kind in ("white", "red"))


def discs(*spots, shape=(300, 400)):
    """A row of five red cells, and the given (y, x, radius, colour)."""
    picture = np.full((*shape, 3), GLASS, float)
    for y, x, radius, colour in (*((40, 50 + 70 * k, 25, RED) for k in range(5)), *spots):
        picture[draw.disk((y, x), radius, shape=shape)] = colour
    return picture + np.random.default_rng(0).normal(0, 1.5, picture.shape)


@pytest.mark.parametrize(
    ("shape", "whites", "diameter"),
    [((400, 500), 0, 56), ((600, 800), 8, 56), ((300, 400), 4, 22), ((900, 700), 2, 130)],
)
def test_fields_at_any_magnification(shape, whites, diameter):
    image, classes, cells = smear(shape, seed=2, white_cells=whites, cell_diameter=diameter)
    result = accv.segment_smear(image)
    assert result.cell_diameter == pytest.approx(diameter, rel=0.1)
    assert counts(result)[0] == whites
    assert len(result.table) == pytest.approx(cells.max(), rel=0.04)
    assert min(smear_scores(result.classes, classes).values()) > 0.95
    np.testing.assert_array_equal(result.cells > 0, result.classes > 0)
    assert result.converged


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * [0.5, 0.45, 0.3],
        lambda x: x * np.linspace(0.6, 1, x.shape[1])[:, None],
        lambda x: x.astype(np.uint16) * 16,
        lambda x: x / 255,
        lambda x: np.dstack([x, x[..., 0]]),
    ],
)
def test_light_and_storage_do_not_matter(change):
    assert (accv.segment_smear(change(IMAGE)).classes == CLASSES).mean() > 0.99


def test_the_black_surround_of_an_eyepiece_is_no_cell():
    y, x = np.ogrid[-200:200, -250:250]
    lit = np.hypot(y, x) < 235
    result = accv.segment_smear(IMAGE * lit[..., None] + 3 * ~lit[..., None])
    assert not result.classes[~lit].any()
    assert (result.classes == CLASSES)[lit].mean() > 0.97


@pytest.mark.parametrize("noise", [0, 2, 12])
@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (200, 300)])
def test_a_blank_field_has_no_cells(shape, noise):
    blank = np.random.default_rng(0).normal(GLASS, noise, (*shape, 3))
    result = accv.segment_smear(blank * np.linspace(0.8, 1, shape[1])[:, None])
    assert not result.classes.any() and result.table.empty
    assert "area_px2" in result.table


def test_platelets_are_no_cells_but_are_counted():
    result = accv.segment_smear(discs((150, 100, 8, NUCLEUS), (220, 300, 11, NUCLEUS)))
    assert counts(result) == (0, 5)
    found = result.platelet_table[["y_px", "x_px", "diameter_px"]]
    np.testing.assert_allclose(found, [[150, 100, 16], [220, 300, 22]], atol=1.5)
    assert result.platelets[[150, 220], [100, 300]].tolist() == list(result.platelet_outlines)
    assert not result.classes[result.platelets > 0].any()
    assert result.fields[0, 150, 100] < 0.5


@pytest.mark.parametrize("channels", [1, 3])
def test_a_grey_picture_gives_red_cells(channels):
    image, _, cells = smear((300, 400), white_cells=0)
    result = accv.segment_smear(np.dstack([image[..., 1]] * channels).squeeze())
    assert counts(result) == (0, pytest.approx(cells.max(), abs=2))
    assert result.table["mean_red"].equals(result.table["mean_blue"])


@pytest.mark.parametrize("kind", ["transparent", "NaN", "black"])
def test_a_cell_that_padding_cuts_is_flagged(kind):
    image = discs()
    if kind == "transparent":
        image = np.dstack([image, np.broadcast_to(255 * (np.arange(400) < 195), (300, 400))])
    else:
        image[:, 195:] = {"NaN": np.nan, "black": 0}[kind]
    result = accv.segment_smear(image)
    assert list(result.table.sort_values("x_px")["cut_by_border"]) == [False, False, True]
    assert max(outline[:, 1].max() for outline in result.outlines.values()) < 195


def test_purple_red_cells_are_not_white_cells():
    image, _, cells = smear((400, 500), white_cells=0)
    green = -np.log(image[..., 1:2] / 245)
    result = accv.segment_smear(245 * np.exp(-green * [1.3, 2.2, 0.6]))
    assert counts(result) == (0, pytest.approx(cells.max(), abs=2))


@pytest.mark.parametrize("apart", [62, 68, 90])
def test_touching_white_cells_are_two(apart):
    centres = (180, 150), (180, 150 + apart)
    spots = [(*c, r, colour) for r, colour in ((36, CYTOPLASM), (25, NUCLEUS)) for c in centres]
    result = accv.segment_smear(discs(*spots))
    assert counts(result) == (2, 5)
    assert result.cells[centres[0]] != result.cells[centres[1]]


@pytest.mark.parametrize("lobes", [2, 3, 4])
def test_lobes_belong_to_one_cell(lobes):
    turns = 28 * np.exp(2j * np.pi * np.arange(lobes) / lobes)
    radius = {2: 21, 3: 16, 4: 13}[lobes]
    spots = [(180 + t.imag, 200 + t.real, radius, NUCLEUS) for t in turns]
    result = accv.segment_smear(discs((180, 200, 56, CYTOPLASM), *spots))
    assert counts(result) == (1, 5)
    assert result.table.loc[0, "lobes"] == lobes
    assert result.table.loc[0, "diameter_px"] == pytest.approx(112, rel=0.02)


def test_touching_red_cells_are_split_and_pale_centres_filled():
    rings = [(180, x, r, c) for r, c in ((25, RED), (11, GLASS)) for x in (100, 142, 184)]
    result = accv.segment_smear(discs(*rings))
    assert counts(result) == (0, 8)
    assert len({0, *result.cells[180, [100, 142, 184]]}) == 4
    assert (result.classes[180, 80:205] == 1).all()


def test_the_scale_can_be_given():
    result = accv.segment_smear(
        discs((150, 100, 10, NUCLEUS)), settings=accv.Settings(cell_diameter=20)
    )
    assert result.cell_diameter == pytest.approx(20)
    assert counts(result)[0] == 1


def test_nothing_is_found_outside_the_mask():
    mask = np.zeros(CLASSES.shape, bool)
    mask[50:350, 100:] = True
    classes = accv.segment_smear(IMAGE, mask=mask).classes
    assert not classes[~mask].any()
    assert (classes == CLASSES)[mask].mean() > 0.98


def test_a_cell_that_the_mask_cuts_is_flagged():
    mask = np.zeros((300, 400), bool)
    mask[:, :195] = True
    table = accv.segment_smear(discs(), mask=mask).table.sort_values("x_px")
    assert list(table["cut_by_border"]) == [False, False, True]


@pytest.mark.parametrize("strip", [np.s_[200:201], np.s_[:, 200:202]])
def test_a_thin_strip_gets_a_result(strip):
    result = accv.segment_smear(IMAGE[strip])
    assert result.classes.shape == CLASSES[strip].shape
    assert len(result.table) == result.cells.max()


def test_snapshots_are_bounded_and_each_solve_lowers_its_energy():
    snapshots = list(evolve_smear(check_image(IMAGE), accv.Settings()))
    states = [snapshot.progress for snapshot in snapshots]
    assert len({state.stage for state in states}) == 6
    assert [state.converged for state in states] == [False] * (len(states) - 1) + [True]
    assert all((np.diff(state.energy) <= 0).all() for state in states)
    early, late = snapshots[0].result(), snapshots[-1].result()
    assert late.fields.min() >= 0 and late.fields.max() <= 1
    assert set(np.unique(early.classes)) == {0, 1} and set(np.unique(late.classes)) == {0, 1, 2, 3}
    assert len(early.outlines) == len(late.outlines) - 2
    assert not np.array_equal(early.outlines[1], late.outlines[3])
    assert ((late.fields > 0.5).sum(axis=0) == late.classes).mean() > 0.99


def test_seeds_name_their_class_and_unedited_ones_change_nothing():
    seeds = initialize_smear(check_image(IMAGE), accv.Settings()).labels
    for painted, true in ((1, 1), (2, 2), (3, 3), (4, 0)):
        assert (CLASSES[seeds == painted] == true).mean() > 0.8
    seeded = accv.segment_smear(IMAGE, seeds=seeds)
    np.testing.assert_array_equal(seeded.cells, accv.segment_smear(IMAGE).cells)


def test_erasing_a_nucleus_from_the_seeds_removes_its_white_cell():
    seeds = initialize_smear(check_image(IMAGE), accv.Settings()).labels
    seeds[CELLS == 1] = 0
    assert counts(accv.segment_smear(IMAGE, seeds=seeds))[0] == 1


def test_erasing_the_seeds_of_a_red_cell_removes_it_but_sparse_seeds_do_not():
    image = discs()
    seeds = initialize_smear(check_image(image), accv.Settings()).labels
    seeds[:, :85] = 0
    result = accv.segment_smear(image, seeds=seeds)
    assert counts(result) == (0, 4) and not result.cells[:, :85].any()
    assert counts(accv.segment_smear(image, seeds=0 * seeds)) == (0, 5)


ONE_CELL = ((180, 150, 40, CYTOPLASM), (180, 150, 24, NUCLEUS))


@pytest.mark.parametrize("kind", ["corrections", "seeds"])
@pytest.mark.parametrize(
    ("spots", "disc", "painted", "before"),
    [
        ((*ONE_CELL, (180, 300, 25, RED)), (180, 300, 25), 4, 1),
        (((180, 200, 22, RED), *ONE_CELL), (180, 206, 14), 2, 1),
        (((180, 150, 25, RED),), (180, 150, 25), 3, 1),
        (((180, 150, 24, NUCLEUS),), (180, 150, 24), 1, 3),
        ((*ONE_CELL, (180, 183, 7, NUCLEUS)), (180, 183, 6), 2, 3),
    ],
)
def test_a_short_stroke_corrects_its_whole_patch(spots, disc, painted, before, kind):
    image = discs(*spots)
    patch = draw.disk(disc[:2], disc[2] - 1)
    plain = accv.segment_smear(image).classes
    strokes = np.zeros(plain.shape, np.uint8)
    if kind == "seeds":
        strokes = initialize_smear(check_image(image), accv.Settings()).labels
    y, x, radius = disc
    stroke = np.s_[y - 2 : y + 2, x - radius // 2 : x + radius // 2]
    strokes[stroke] = painted
    result = accv.segment_smear(image, **{kind: strokes})
    assert (plain[patch] == before).mean() > 0.8
    assert (result.classes[stroke] == painted % 4).all()
    assert (result.classes[patch] == painted % 4).mean() > 0.9
    np.testing.assert_array_equal(result.cells > 0, result.classes > 0)
    # Far away nothing moves, but for the odd pixel when the solver stops one iteration later.
    assert np.count_nonzero(result.classes[:100] != plain[:100]) <= 5


def test_a_stroke_does_not_carry_a_touching_cell_of_the_same_colour():
    image = discs((180, 150, 25, RED), (180, 192, 25, RED))
    strokes = np.zeros(image.shape[:2], np.uint8)
    strokes[178:182, 140:165] = 4
    classes = accv.segment_smear(image, corrections=strokes).classes
    assert (classes[draw.disk((180, 146), 19)] == 0).all()
    assert (classes[draw.disk((180, 196), 19)] == 1).all()


def test_a_stroke_that_agrees_with_the_result_does_not_flood_its_surroundings():
    image = discs((180, 150, 40, (234, 227, 227)), (180, 150, 24, NUCLEUS))
    plain = accv.segment_smear(image).classes
    assert plain[180, [184, 196]].tolist() == [2, 0]
    strokes = np.zeros_like(plain)
    strokes[170:190, 182:186] = 2
    assert (accv.segment_smear(image, corrections=strokes).classes != plain).sum() < 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image": IMAGE[..., :2], "channel_axis": 2}, "RGB.*phases instead"),
        ({"image": "field.png"}, "read_image"),
        ({"image": accv.io.Picture(IMAGE, axes="YXC")}, "read_image"),
        ({"image": IMAGE, "settings": {"smoothness": 2}}, "pass a Settings"),
        ({"image": IMAGE, "pixel_size": 0}, "pixel size"),
        ({"image": IMAGE, "corrections": CLASSES + 2}, "1 to 4"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(accv.InputError, match=message):
        accv.segment_smear(**arguments)


@pytest.mark.parametrize(
    ("name", "part", "least"),
    [
        ("cellavision", "nucleus", 0.965),
        ("jtsc", "white cell", 0.96),
        ("bccd", "white cell", 0.95),
        ("bcisc", "white cell", 0.96),
        ("malaria", "any cell", 0.955),
    ],
)
def test_a_sample_of_each_public_set(public_data, name, part, least):
    smears = load_set(name, public_data / "smears")[::4]
    results = [accv.segment_smear(image) for _, image, _ in smears]
    # The masks have no class for an erythroblast, and one of `cellavision`'s cells looks like one.
    nuclei = [result.sets["red_nuclei"].labels > 0 for result in results]
    assert sum(own.any() for own in nuclei) <= (name == "cellavision")
    scores = [
        smear_scores(np.where(own, 3, result.classes), true)
        for result, own, (*_, true) in zip(results, nuclei, smears, strict=True)
    ]
    assert np.mean([score[part] for score in scores]) >= least
