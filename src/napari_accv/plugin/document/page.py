"""The fields of a folder as documents. Each is saved with the folder, and keeps its history."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from napari_accv.plugin.document.document import PAINTINGS, Document, Painting
from napari_accv.result.mend.history import History
from napari_accv.result.place import Place
from napari_accv.result.provenance import pixel_digest
from napari_accv.result.result import Result
from napari_accv.settings import Settings

if TYPE_CHECKING:
    from napari_accv.batch.listing import Field
    from napari_accv.batch.review import Review


class Page:
    """One field. It needs no layers to be saved."""

    def __init__(self, review: Review, field: Field, histories: dict[str, History]) -> None:
        """`histories` are those of the pages that were left, by the state that each leads from."""
        self._review, self.field, self._histories = review, field, histories
        self.picture, saved, strokes = review.open(field)
        self._place = Place.whole(self.picture.data.shape[:2])
        settings = (saved and saved.provenance.settings) or Settings()
        paintings = {
            role: Painting(
                strokes[role], self._place.window, review.mode, settings, True,
                applied=strokes.get(f"applied {role}", strokes[role]),
            )
            for role in strokes.keys() & PAINTINGS
        }  # fmt: skip
        self._settings, self._is_from_masks = settings, saved and saved.is_from_masks
        self.document, self._saved_state = Document(saved, paintings), _state(saved)
        self.document.history = histories.get(self._key(saved), self.document.history)

    @property
    def has_changes(self) -> bool:
        document = self.document
        document.collecting.emit()
        is_saved = document.revision == document.saved_revision
        return not (is_saved and _state(document.result) == self._saved_state)

    def forget_trial(self) -> None:
        """A plain Run only tried out the settings, if the folder is run with them next."""
        if not self.document.is_by_hand and not self.field.is_edited:
            self._saved_state = _state(self.document.result)

    def save(self) -> bool:
        """True if there was anything to save. `field` then has the new counts."""
        document = self.document
        if not self.has_changes or (result := document.result) is None:
            return False
        if not self._is_of_the_field(result) or result.provenance.pixels[0] != self._digest():
            return False  # the folder keeps what it has
        strokes = {}
        for role, own in document.painted.items():
            if (own.mode, own.window) == (self._review.mode, self._place.window):
                strokes[role] = own.labels
                if not own.is_applied:
                    strokes[f"applied {role}"] = (
                        0 * own.labels if own.applied is None else own.applied
                    )
        self.field = self._review.save(self.field, self.picture, result, strokes)
        settings, self._settings = self._settings, result.provenance.settings or self._settings
        if self.field.is_checked and settings != self._settings:  # nobody has checked these cells
            self._review.mark(self.field, checked=False, left_out=self.field.is_left_out)
            self.field = replace(self.field, is_checked=False)
        self._saved_state, document.saved_revision = _state(result), document.revision
        return True

    def leave(self) -> None:
        """Keep the history for the way back. It holds only differences, so it is small."""
        history, result = self.document.history, self.document.result
        if result and not self._is_of_the_field(result) and history.can_undo:
            result, _ = history.undo(result)  # back to what the folder holds
        if history.can_undo or history.can_redo:
            self._histories[self._key(result)] = history

    def _is_of_the_field(self, result: Result) -> bool:
        """Whether it counts the whole field in the way that the folder does."""
        is_alike = result.mode == self._review.mode and self._is_from_masks in (
            None,
            result.is_from_masks,
        )
        return is_alike and bool(result.sets) and result.place == self._place

    def _digest(self) -> str:
        return pixel_digest(self.picture.data[..., :3] if self.picture.rgb else self.picture.data)

    def _key(self, result: Result | None) -> str:
        return self.field.content + _state(result)


def _state(result: Result | None) -> str:
    """Equal for results with the same labels, whatever their pixel size."""
    images = result.label_images().values() if result else ()
    return "".join(pixel_digest(ids.astype("i4", copy=False)) for ids in images)
