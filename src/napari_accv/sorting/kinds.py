"""`Kinds`: the user's examples, and the sorting of other cells by them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.errors import InputError
from napari_accv.io.files import PathLike
from napari_accv.sorting.classifier import Classifier, cross_validated_accuracy
from napari_accv.sorting.crops import OBJECT, TYPES, CellCrop
from napari_accv.sorting.description import describe
from napari_accv.sorting.examples_file import Example, read_examples, write_examples
from napari_accv.sorting.feature_table import FeatureTable, check_channels, feature_tables
from napari_accv.sorting.fields import crops_by_id, sortable
from napari_accv.sorting.shares import Share, count_kinds, kind_shares

if TYPE_CHECKING:
    import pandas as pd

#: Accuracy on the public sets rises quickly up to this many examples of a kind.
ENOUGH = 10
# Crops never change, so what is worked out from them holds while they live.
_FEATURES: WeakKeyDictionary[CellCrop, Floats] = WeakKeyDictionary()


class Kinds:
    """Examples of kinds of cell or object, from any number of images, by which the rest are sorted.

    White cells, red cells and plain objects are sorted apart. The result depends on the examples
    alone: not on their order, and not on whether they were saved in between.
    """

    def __init__(self, examples: Iterable[Example] = ()) -> None:
        self._examples = list(examples)

    def __len__(self) -> int:
        return len(self._examples)

    def __repr__(self) -> str:
        return f"Kinds({ {cell_type: self.counts(cell_type) for cell_type in self.names} })"

    @classmethod
    def load(cls, path: PathLike) -> Kinds:
        """Read the examples that `save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or Path

        Returns
        -------
        Kinds

        Examples
        --------
        >>> accv.Kinds().save("a.kinds.json")
        >>> kinds = accv.Kinds.load("a.kinds.json")
        """
        return cls(read_examples(path))

    def save(self, path: PathLike) -> None:
        """Write the examples as JSON. The images that they came from are not needed again.

        Parameters
        ----------
        path : str or Path

        Examples
        --------
        >>> accv.Kinds().save("a.kinds.json")
        """
        write_examples(path, self.examples)

    @property
    def examples(self) -> list[Example]:
        """Each one's `kind` and crop (`portrait`), in the same order however they were added."""
        return sorted(self._examples, key=lambda e: (e.kind, e.portrait.field, e.portrait.centre))

    @property
    def names(self) -> dict[str, list[str]]:
        """The kinds of each type, "white", "red" or "object", that has examples."""
        return {cell_type: list(own) for cell_type in TYPES if (own := self.counts(cell_type))}

    @property
    def sorted_names(self) -> dict[str, list[str]]:
        """The same for the types that are sorted, which takes two kinds."""
        return {cell_type: own for cell_type, own in self.names.items() if len(own) > 1}

    def counts(self, cell_type: str) -> dict[str, int]:
        """Count the examples of one type of cell.

        Parameters
        ----------
        cell_type : {"white", "red", "object"}

        Returns
        -------
        dict
            The number of examples of each kind.

        Examples
        --------
        >>> from napari_accv.synthetic_smear import smear
        >>> found, kinds = accv.segment_smear(smear()[0]), accv.Kinds()
        >>> kinds.add(found, 1, "neutrophil")
        >>> kinds.counts("white")
        {'neutrophil': 1}
        """
        return dict(Counter(example.kind for example in self._of_type(cell_type)))

    def add(self, smear: Any, cell: int, kind: str) -> None:
        """Make a cell an example of a kind, in place of any kind that it had.

        Parameters
        ----------
        smear : Smear or Objects
        cell : int
            An id from `smear.table["cell"]`, or from the column "object".
        kind : str
            Your name for the kind.

        Examples
        --------
        >>> from napari_accv.synthetic_smear import smear
        >>> found, kinds = accv.segment_smear(smear()[0]), accv.Kinds()
        >>> kinds.add(found, 1, "neutrophil")
        """
        self.add_all(smear, {cell: kind})

    def add_all(self, smear: Any, kinds: Mapping[int, str]) -> None:
        """Make many cells of one smear examples, which is faster than one by one.

        Parameters
        ----------
        smear : Smear or Objects
        kinds : mapping
            Each cell's kind, by its id.

        Examples
        --------
        >>> from napari_accv.synthetic_smear import smear
        >>> found, kinds = accv.segment_smear(smear()[0]), accv.Kinds()
        >>> kinds.add_all(found, {10: "round", 11: "oval"})
        """
        names = {cell: check_name(kind) for cell, kind in kinds.items()}
        for cell, crop in crops_by_id(smear, names).items():
            self.assign(crop, names[cell])

    def remove(self, smear: Any, cell: int) -> None:
        """Take back an example, so that the cell is sorted like any other.

        Parameters
        ----------
        smear, cell
            As for `add`.

        Examples
        --------
        >>> from napari_accv.synthetic_smear import smear
        >>> found, kinds = accv.segment_smear(smear()[0]), accv.Kinds()
        >>> kinds.add(found, 1, "neutrophil")
        >>> kinds.remove(found, 1)
        """
        self.assign(crops_by_id(smear, [cell])[cell], None)

    def assign(self, crop: CellCrop, kind: str | None) -> None:
        """`add`, or with None `remove`, for a cell that is already cut out."""
        added = [] if kind is None else [Example(check_name(kind), crop)]
        kept = [e for e in self._examples if not _is_same(e.portrait, crop)] + added
        check_channels(own.channels for _, own in kept if own.type == OBJECT)
        self._examples = kept

    def rename(self, cell_type: str, kind: str, name: str | None) -> None:
        """Give a kind another name, or drop it.

        Parameters
        ----------
        cell_type : {"white", "red", "object"}
        kind : str
        name : str or None
            The name of another kind merges the two. None drops the examples.

        Examples
        --------
        >>> from napari_accv.synthetic_smear import smear
        >>> found, kinds = accv.segment_smear(smear()[0]), accv.Kinds()
        >>> kinds.add(found, 1, "band")
        >>> kinds.rename("white", "band", "neutrophil")
        """
        own = [e for e in self._of_type(cell_type) if e.kind == kind]
        renamed = [] if name is None else [Example(check_name(name), e.portrait) for e in own]
        self._examples = [e for e in self._examples if e not in own] + renamed

    def apply(self, smear: Any) -> pd.DataFrame:
        """Sort a smear's cells. A type of cell needs examples of two kinds: see `hints`.

        Parameters
        ----------
        smear : Smear or Objects

        Returns
        -------
        pandas.DataFrame
            A copy of `smear.table` with `kind` and `confidence`, both missing for unsorted cells.
            Examples keep their kind, with a confidence of 1.

        Examples
        --------
        >>> from napari_accv.synthetic_smear import smear
        >>> found, kinds = accv.segment_smear(smear()[0]), accv.Kinds()
        >>> kinds.add_all(found, {10: "round", 11: "oval"})
        >>> table = kinds.apply(found)
        """
        import pandas as pd

        counted = sortable(smear)
        table = counted.table.copy()
        rows = pd.Index(table[counted.key])
        kinds, confidence = np.full(len(table), None), np.full(len(table), np.nan)
        for cell_type in self.names:
            for described in feature_tables(smear, cell_type):
                at = rows.get_indexer(described.cells)
                kinds[at], confidence[at], _ = self.sort(described)
        table["kind"], table["confidence"] = pd.Series(kinds, table.index, object), confidence
        return table

    def sort(self, described: FeatureTable) -> tuple[Array, Array, Array]:
        """For each row its kind or None, the confidence, and whether it is an example."""
        count = len(described.cells)
        kinds, confidence = np.full(count, None), np.full(count, np.nan)
        examples = self._of_type(described.type)
        check_channels([described.channels, *(crop.channels for _, crop in examples)])
        if len({example.kind for example in examples}) > 1:
            predicted, confidence = _classifier(tuple(examples)).sort(described.features)
            kinds = predicted.astype(object)
        is_example = np.zeros(count, bool)
        fields = {crop.field for _, crop in examples}
        rows_of = {field: np.flatnonzero(described.fields == field) for field in fields}
        for kind, crop in examples:
            rows = rows_of[crop.field]
            away = np.hypot(*(described.centres[rows] - crop.centre).T)
            # More than one only where a folder or a stack holds the same picture twice.
            own = rows[away <= away.min(initial=crop.reach)]
            kinds[own], confidence[own], is_example[own] = kind, 1, True
        return kinds, confidence, is_example

    def shares(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give each kind's share of its type. A type with only one kind is left out.

        Parameters
        ----------
        table : pandas.DataFrame
            From `apply`, or several such tables joined.

        Returns
        -------
        pandas.DataFrame
            Rows of `type`, `kind`, `count`, `total`, `share`, `low` and `high`. The last two are
            the exact binomial 95% interval, which covers the counting only.

        Examples
        --------
        >>> from napari_accv.synthetic_smear import smear
        >>> found, kinds = accv.segment_smear(smear()[0]), accv.Kinds()
        >>> kinds.add_all(found, {10: "round", 11: "oval"})
        >>> shares = kinds.shares(kinds.apply(found))
        """
        import pandas as pd

        if "kind" not in getattr(table, "columns", ()):
            raise InputError("Shares need a table with kinds; pass the result of apply(smear).")
        rows = list(kind_shares(count_kinds(table, self.sorted_names)))
        return pd.DataFrame(rows, columns=Share._fields).rename(columns={"cells": "count"})

    def accuracy(self) -> dict[str, float]:
        """Test how well the examples predict each other, by five-fold cross-validation.

        Returns
        -------
        dict
            The balanced accuracy by type, for types where two kinds have two examples or more.

        Examples
        --------
        >>> from napari_accv.synthetic_smear import smear
        >>> found, kinds = accv.segment_smear(smear()[0]), accv.Kinds()
        >>> kinds.add_all(found, {10: "round", 11: "round", 12: "oval", 13: "oval"})
        >>> accuracy = kinds.accuracy()["red"]
        """
        found = {}
        for cell_type in TYPES:
            testable = {kind for kind, count in self.counts(cell_type).items() if count > 1}
            if len(testable) > 1:
                examples = [e for e in self._of_type(cell_type) if e.kind in testable]
                found[cell_type] = cross_validated_accuracy(*_training_set(examples))
        return found

    def hints(self, cell_type: str | None = None) -> tuple[str, ...]:
        """Say what the examples still lack.

        Parameters
        ----------
        cell_type : {"white", "red", "object"}, optional
            By default, all.

        Returns
        -------
        tuple of str
            Plain sentences; empty if nothing is lacking.

        Examples
        --------
        >>> accv.Kinds().hints()
        ('There are no examples yet; give a few cells of each kind.',)
        """
        if not self._examples and cell_type is None:
            return ("There are no examples yet; give a few cells of each kind.",)
        hints = (_hint(own, self.counts(own)) for own in self.names if cell_type in (None, own))
        return tuple(filter(None, hints))

    def _of_type(self, cell_type: str) -> list[Example]:
        return [example for example in self.examples if example.portrait.type == cell_type]


def check_name(kind: object) -> str:
    """The name without the spaces around it."""
    if not isinstance(kind, str) or not kind.strip():
        raise InputError(f"{kind!r} cannot name a kind; give some text, such as 'neutrophil'.")
    return str(kind).strip()


def _hint(cell_type: str, counts: dict[str, int]) -> str:
    def listed(most: int) -> str:
        return ", ".join(f"“{kind}”" for kind, count in counts.items() if count <= most)

    if len(counts) == 1:
        what = "objects" if cell_type == OBJECT else f"{cell_type} cells"
        return (
            f"The {what} have examples of one kind only, “{next(iter(counts))}”; "
            "give examples of a second kind, and the rest will be sorted."
        )
    if listed(1):
        return f"There is only one example of {listed(1)}; give about {ENOUGH} of each kind."
    if listed(ENOUGH // 2 - 1):
        return f"There are few examples of {listed(ENOUGH // 2 - 1)}; give about {ENOUGH} of each."
    return ""


def _is_same(first: CellCrop, second: CellCrop) -> bool:
    """Whether they show one cell, perhaps from two runs. Stacked cells lie farther apart."""
    is_alike = first.field == second.field and (first.type == OBJECT) == (second.type == OBJECT)
    return is_alike and math.dist(first.centre, second.centre) <= first.reach


@lru_cache(2 * len(TYPES))
def _classifier(examples: tuple[Example, ...]) -> Classifier:
    return Classifier(*_training_set(examples))


def _training_set(examples: Sequence[Example]) -> tuple[Floats, Array]:
    for _, crop in examples:
        if crop not in _FEATURES:
            _FEATURES[crop] = describe([crop])[0]
    features = np.array([_FEATURES[crop] for _, crop in examples])
    return features, np.array([kind for kind, _ in examples], object)
