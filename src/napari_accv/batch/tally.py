"""One result in a few numbers: what a list of fields and the summary show of it."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from napari_accv.result.parasitaemia import Parasitaemia, is_nucleated
from napari_accv.result.sets import PLATELET, RED, SETS, WHITE

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Tally:
    """Plain values, so that it is saved as JSON."""

    #: By type, such as "red cell". A type that was not looked for is absent.
    counts: dict[str, int]
    #: By the name of their column in the summary.
    medians: dict[str, float] = field(default_factory=dict)
    #: The scale that was used, in pixels, and micrometres a pixel.
    cell_diameter: float | None = None
    pixel_size: float | None = None
    warnings: list[str] = field(default_factory=list)
    #: For "red" and "white", or "object", how many are of each kind.
    kinds: dict[str, dict[str, int]] = field(default_factory=dict)
    #: Equal for results with the same cells in the same places, whatever the pixel size.
    cells_hash: str = ""
    #: Among the red cells. Each is None if it was not looked for.
    nucleated: int | None = None
    parasitaemia: Parasitaemia | None = None

    @classmethod
    def from_record(cls, saved: dict[str, Any]) -> Tally:
        """Earlier records have a key for each of a smear's types."""
        keys = {WHITE.name: "white", RED.name: "red", PLATELET.name: "platelets"}
        counts = {name: saved[key] for name, key in keys.items() if saved.get(key) is not None}
        others = {key: own for key, own in saved.items() if key not in keys.values()}
        if counted := others.get("parasitaemia"):
            others["parasitaemia"] = Parasitaemia(**counted)
        return cls(others.pop("counts", counts), **others)

    @property
    def red(self) -> int:
        return self.counts.get(RED.name, 0)

    @property
    def white(self) -> int:
        return self.counts.get(WHITE.name, 0)

    @property
    def platelets(self) -> int | None:
        return self.counts.get(PLATELET.name)


def median_column(type_name: str, size: str) -> str:
    return f"median_{type_name.removesuffix(' cell')}_{size}"


def tally_tables(tables: Mapping[str, pd.DataFrame], **known: Any) -> Tally:
    """Count every row of each set that lies in no other. Sizes leave out what the border cuts."""
    counts, medians = {}, {}
    for name, table in tables.items():
        for each in () if SETS[name].parent else SETS[name].types:
            rows = table[SETS[name].type_names(table) == each.name]
            counts[each.name], whole = len(rows), rows[~rows["cut_by_border"].astype(bool)]
            for size in whole.filter(regex="^(diameter|area|volume)_") if len(whole) else ():
                medians[median_column(each.name, size)] = float(whole[size].median())
    if "red_nuclei" in tables:
        known["nucleated"] = int(is_nucleated(tables["cells"]).sum())
    if "parasites" in tables:
        known["parasitaemia"] = Parasitaemia.of(tables["cells"], tables["parasites"])
    places = next(iter(tables.values())).filter(["type", "y_px", "x_px"]).round(1)
    text = places.to_csv(index=False, lineterminator=";")
    return Tally(counts, medians, cells_hash=hashlib.sha256(text.encode()).hexdigest(), **known)
