"""Many files in one run, which can be stopped and taken up again."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, Literal

from napari_accv.batch import publishing
from napari_accv.batch.combining import Notify, combine_phases, combine_smears
from napari_accv.batch.entry import Entry
from napari_accv.batch.finding import Scan, find_images, scans_in
from napari_accv.batch.ledger import Ledger, digest
from napari_accv.batch.locking import sole_writer
from napari_accv.batch.mask_file import open_mask
from napari_accv.batch.one_file import run_job
from napari_accv.batch.plan import KINDS_NAME, Recipe, edits_name, plan
from napari_accv.batch.publishing import Work, explain, shown
from napari_accv.batch.review_notes import read_failures, write_failures
from napari_accv.batch.smear_files import load_kinds
from napari_accv.batch.workers import Cluster, Local, StoppedError, attempt, open_workers
from napari_accv.errors import InputError
from napari_accv.io.files import PathLike, atomic_write
from napari_accv.settings import Settings
from napari_accv.tiles.limits import BYTES_A_PIXEL

_WORKER_BYTES = 300 * 2**20

Status = Literal["done", "skipped", "measured", "failed"]
#: How each status is counted in a run's last line.
STATUS_WORDS: dict[Status, str] = {
    "done": "segmented",
    "measured": "measured again from their saved or edited outlines",
    "skipped": "already up to date",
    "failed": "failed",
}


@dataclass(frozen=True)
class Outcome:
    """What became of one image."""

    source: Path
    status: Status
    #: For a failure, a sentence that names the file.
    message: str
    #: This is image `number` of `total`, counted from 1.
    number: int
    total: int
    #: What is in doubt about its result, each after the file's name.
    warnings: tuple[str, ...] = ()
    stem: str = ""
    #: False if the only warning is that its edits were kept.
    is_doubtful: bool = False


def run_folder(
    inputs: Iterable[PathLike],
    output: PathLike,
    mode: str,
    settings: Settings,
    *,
    axes: str | None = None,
    series: int | None = None,
    pixel_size: float | None = None,
    mask: PathLike | None = None,
    volume: bool = False,
    kinds: PathLike | None = None,
    extras: Iterable[str] = (),
    overwrite: bool = False,
    redo_old: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    stop: threading.Event | None = None,
    report: Callable[[Path, float], None] = lambda source, share: None,
    notify: Notify = lambda sentence: None,
) -> Generator[Outcome, None, None]:
    """Segment files, folders and patterns into `output`, and yield as each image is settled.

    The folder's tables and report are written after the last outcome. Closing the generator ends
    the run and its processes; setting `stop` does so from another thread, without waiting for an
    outcome. `report` follows each pass over a file that is solved in pieces, and `notify` is told
    what the user should know about the whole run. What spoils the whole run raises InputError; a
    bad file is only a failed outcome.
    """
    mask = None if mask is None else Path(mask).absolute()
    recipe = Recipe(
        mode=mode, settings=settings, axes=axes, pixel_size=pixel_size, mask=mask, volume=volume
    )
    scans, problems = _find(inputs, series, mask, notify)
    ledger = Ledger(Path(output), overwrite)
    total = len(problems) + len(scans)
    with (
        suppress(StoppedError),
        open_workers(scheduler, cores, stop) as workers,
        sole_writer(ledger.output) as staging,
    ):
        if mode == "smear":
            _adopt_kinds(kinds, ledger.output / KINDS_NAME, notify)
        run = _Run(recipe, tuple(dict.fromkeys(extras)), overwrite, redo_old, ledger, staging)
        for number, (source, message) in enumerate(problems.items(), 1):
            yield Outcome(source, "failed", message, number, total)
        with closing(run.settle(scans, workers, report)) as settled:
            for number, (scan, result) in enumerate(settled, len(problems) + 1):
                yield run.outcome(scan, result, number, total)
        run.combine(notify)


def _find(
    inputs: Iterable[PathLike], series: int | None, mask: Path | None, notify: Notify
) -> tuple[list[Scan], dict[Path, str]]:
    sources, problems, skipped = find_images(inputs, ignored=mask)
    if mask is not None:
        open_mask(mask, (1, 1))  # a bad mask is one error, not one for each image
    if not sources:
        raise InputError(
            next(iter(problems.values()), None)
            or "Hidden files and accv's own results are passed over; name some other images."
        )
    if skipped:
        notify(skipped)
    return scans_in(sources, series), problems


def _adopt_kinds(given: PathLike | None, own: Path, notify: Notify) -> None:
    """The folder keeps its examples, so that edited and later fields are sorted alike."""
    if given is None and not own.exists():
        return
    # A bad file is one error, not one for each image.
    for hint in load_kinds(Path(given or own)).hints():
        notify(hint)
    if given is None:
        notify(f"Cells are sorted by the examples in {shown(own)}; delete it for no kinds.")
    elif not own.exists() or digest(own) != digest(Path(given)):
        if own.exists():  # it may hold the only copy of examples from the gallery
            own.replace(own.with_name(f"earlier-{digest(own)[:8]}.{own.name}"))
        with atomic_write(own) as temporary:
            shutil.copyfile(given, temporary)


@dataclass
class _Run:
    recipe: Recipe
    extras: tuple[str, ...]
    overwrite: bool
    redo_old: bool
    ledger: Ledger
    staging: Path
    _stems: dict[Scan, str] = field(default_factory=dict)
    #: By stem: what each result should be, and why it could not be made.
    _wanted: dict[str, Entry] = field(default_factory=dict)
    _failures: dict[str, dict[str, Any]] = field(default_factory=dict)

    def settle(
        self, scans: list[Scan], workers: Local | Cluster, report: Callable[[Path, float], None]
    ) -> Generator[tuple[Scan, Status | Exception], None, None]:
        """Plan each image, then solve the ordinary ones side by side and the large ones in turn."""
        self._stems = self.ledger.stems(scans)
        mask = self.recipe.mask
        fingerprint = self.recipe.fingerprint(digest(mask) if mask else None)
        works: list[Work] = []
        for scan in scans:
            work = attempt(self._plan, scan, fingerprint)
            if isinstance(work, Work):
                works.append(work)
            else:
                yield scan, work or "skipped"
        solve = partial(run_job, self.staging)
        if whole := [work for work in works if not work.job.in_pieces]:
            jobs = [work.job for work in whole]
            memory = _WORKER_BYTES + BYTES_A_PIXEL * max(prod(job.shape) for job in jobs)
            with closing(workers.map(solve, jobs, memory)) as finished:
                for place, staged in finished:
                    yield jobs[place].scan, attempt(self._publish, whole[place], staged)
        for work in (work for work in works if work.job.in_pieces):
            with workers.computing(partial(report, work.job.scan.path)):
                staged = attempt(solve, work.job)
            yield work.job.scan, attempt(self._publish, work, staged)

    def _plan(self, scan: Scan, fingerprint: str) -> Work | None:
        ledger, recipe, stem = self.ledger, self.recipe, self._stems[scan]
        entry = self._wanted[stem] = publishing.wanted_entry(
            ledger, scan, stem, recipe, fingerprint
        )
        job = plan(scan, stem, recipe, self.extras)
        if recipe.mask and recipe.mask.resolve() in (ledger.output / name for name in job.names):
            raise InputError("Its results would replace the mask; choose another output folder.")
        return publishing.work_for(
            ledger, job, entry, may_reuse=not self.overwrite, redo_old=self.redo_old
        )

    def _publish(self, work: Work, staged: Any) -> Status:
        publishing.publish(self.ledger, work, staged)
        return "done" if work.job.saved is None else "measured"

    def outcome(self, scan: Scan, result: Status | Exception, number: int, total: int) -> Outcome:
        path, stem = scan.path, self._stems[scan]
        if isinstance(result, Exception):
            message = explain(path, result)
            message += f" This is its series {scan.series}." if scan.series > 1 else ""
            self._failures[stem] = {
                "source": self.ledger.relative(path),
                "series": scan.series,
                "message": message.replace(str(shown(path)), path.name, 1),
            }
            return Outcome(path, "failed", message, number, total, stem=stem)
        entry = self.ledger.entry(stem, self.recipe.mode)
        warnings = list(entry.tally.warnings) if entry and entry.tally else []
        is_doubtful = bool(warnings)
        if entry and entry.edits and result == "measured":
            warnings.append(f"Its edits are kept; delete {edits_name(stem)} to segment it afresh.")
        named = tuple(f"{scan.titled(str(shown(path)))}: {warning}" for warning in warnings)
        return Outcome(path, result, "", number, total, named, stem, is_doubtful)

    def combine(self, notify: Notify) -> None:
        """Sum up all this mode's results in the folder, but for those known to be stale."""
        ledger, mode = self.ledger, self.recipe.mode
        tried = [e for e in ledger.entries() if e.mode == mode and e.stem in self._wanted]
        stale = frozenset(e.stem for e in tried if not e.is_like(self._wanted[e.stem]))
        if not any(entry.stem not in stale and ledger.has_result(entry) for entry in tried):
            return  # every file failed, as from a mistyped option, so the old tables stand
        if mode == "phases":
            combine_phases(ledger, self.staging, stale)
            return
        settled = set(self._stems.values())
        earlier = {stem: own for stem, own in read_failures(ledger).items() if stem not in settled}
        write_failures(ledger, earlier | self._failures)
        for source, error in publishing.catch_up(ledger, self.staging, frozenset(self._failures)):
            if error:
                notify(explain(source, error))
        combine_smears(ledger, self.staging, notify, stale)
