"""The ids, names and colours of classes and phases."""

import zlib
from collections.abc import Iterable

BACKGROUND, RED_CELL, CYTOPLASM, NUCLEUS = 0, 1, 2, 3
# In seeds and corrections 0 means "nothing painted", so background needs an id of its own.
PAINTED_BACKGROUND = 4

CLASS_NAMES = {RED_CELL: "red cell", CYTOPLASM: "cytoplasm", NUCLEUS: "nucleus"}
PAINT_NAMES = {**CLASS_NAMES, PAINTED_BACKGROUND: "background"}

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
# Their yellow would do for nuclei, but over purple it turns the colour of a red cell.
CLASS_COLOURS = {RED_CELL: "#d55e00", CYTOPLASM: "#56b4e9", NUCLEUS: "#1f3dff"}
PAINT_COLOURS = {**CLASS_COLOURS, PAINTED_BACKGROUND: "#f0e442"}
PLATELET_COLOUR = "#117733"
# It lies on purple, within the colour of a red cell.
PARASITE_COLOUR = "#fff200"
# It shows on a dark ground and on a bright one.
OBJECT_COLOUR = "#ff00c8"

_PHASE_COLOURS = (
    "#f0e442", "#56b4e9", "#d55e00", "#009e73", "#cc79a7", "#0072b2", "#e69f00", "#999999",
    "#332288", "#88ffcc", "#882255", "#999933", "#ffaabb", "#117733", "#aa4499", "#ffffff",
)  # fmt: skip


def phase_names(phases: int) -> dict[int, str]:
    """Names for labels 1 to `phases`."""
    return {label: f"phase {label}" for label in range(1, phases + 1)}


def phase_colours(phases: int) -> dict[int, str]:
    """Hex colours for labels 1 to `phases`."""
    return dict(enumerate(_PHASE_COLOURS[:phases], start=1))


def paint_legend(mode: str | None, phases: int) -> tuple[dict[int, str], dict[int, str]]:
    """The names and colours of the ids that can be painted."""
    if mode == "smear":
        return PAINT_NAMES, PAINT_COLOURS
    return phase_names(phases), phase_colours(phases)


def kind_colours(names: Iterable[str]) -> dict[str, str]:
    """Distinct colours while they last. The name picks one, so it seldom differs between files."""
    taken = {CLASS_COLOURS[RED_CELL], CLASS_COLOURS[CYTOPLASM], PLATELET_COLOUR, "#ffffff"}
    choice = [colour for colour in _PHASE_COLOURS if colour not in taken]
    colours: dict[str, str] = {}
    for name in sorted(set(names)):
        at = zlib.crc32(name.encode(errors="replace")) % len(choice)
        free = (colour for colour in choice[at:] + choice[:at] if colour not in colours.values())
        colours[name] = next(free, choice[at])
    return colours
