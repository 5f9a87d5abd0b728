"""Many files in one run, which can be stopped and taken up again."""

from __future__ import annotations

import shutil
import threading
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from math import prod
from pathlib import Path
from typing import Any, Literal

from napari_accv.batch import publishing
from napari_accv.batch.combining import combine
from napari_accv.batch.content import digest
from napari_accv.batch.failures import write_failures
from napari_accv.batch.finding import Scan, find_images, scans_in
from napari_accv.batch.following import Notify, follow_images
from napari_accv.batch.ledger import Ledger
from napari_accv.batch.locking import sole_writer
from napari_accv.batch.mask_file import open_mask
from napari_accv.batch.one_file import run_job
from napari_accv.batch.options import FolderOptions, Values
from napari_accv.batch.plan import Recipe, edits_name, plan
from napari_accv.batch.publishing import Work, explain, shown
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
class ImageStatus:
    """What became of one image."""

    source: Path
    status: Status
    #: For a failure, a sentence that names the file.
    message: str
    #: This is image `number` of `total`, counted from 1.
    number: int
    total: int
    #: Warnings about its result, each after the file's name.
    warnings: tuple[str, ...] = ()
    #: False if the only warning is that its edits were kept.
    has_warnings: bool = False


def run_folder(
    inputs: Iterable[PathLike],
    output: PathLike,
    mode: str,
    settings: Settings | Mapping[str, Any] | None = None,
    *,
    axes: str | None = None,
    series: int | None = None,
    pixel_size: float | None = None,
    mask: PathLike | None = None,
    volume: bool | None = None,
    kinds: PathLike | None = None,
    extras: Iterable[str] = (),
    defaults: bool = False,
    overwrite: bool = False,
    redo_old: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    stop: threading.Event | None = None,
    report: Callable[[Path, float], None] = lambda source, share: None,
    notify: Notify = lambda sentence: None,
) -> Generator[ImageStatus, None, None]:
    """Segment files, folders and patterns into `output`, and yield as each image is settled.

    `settings` are all of them, or some by name. Any that is not given, and any option that is
    None, is kept from earlier runs, as are their `extras`; with `defaults`, nothing is.

    The folder's tables and report are written after the last image. Closing the generator ends
    the run and its processes; setting `stop` does so from another thread, without waiting for an
    image. `report` follows each pass over a file that is solved in pieces, and `notify` is told
    what the user should know about the whole run. What spoils the whole run raises InputError; a
    bad file only has the status "failed".
    """
    ledger = Ledger(Path(output), overwrite)
    given = {
        "settings": settings.to_dict() if isinstance(settings, Settings) else settings,
        "axes": axes, "pixel_size": pixel_size, "volume": volume, "extras": list(extras),
        "mask": None if mask is None else ledger.relative(Path(mask).absolute()),
    }  # fmt: skip
    options = FolderOptions(ledger, mode, given, defaults=defaults)
    used_mask = Recipe.of(mode, options.of(), ledger.output).mask
    if used_mask is not None:
        _check_mask(used_mask, is_kept=mask is None)
    sources, problems, skipped = found = find_images(inputs, ignored=used_mask)
    if not sources:
        if ledger.entries(mode):  # their images may be the ones that have gone
            with sole_writer(ledger.output) as staging:
                follow_images(ledger, mode, [], notify)
                combine(ledger, staging, mode, notify)
        raise InputError(found.why_none)
    if skipped:
        notify(skipped)
    scans = scans_in(sources, series)
    total = len(problems) + len(scans)
    with (
        suppress(StoppedError),
        open_workers(scheduler, cores, stop) as workers,
        sole_writer(ledger.output) as staging,
    ):
        if mode == "smear":
            _adopt_kinds(kinds, ledger.kinds, notify)
        follow_images(ledger, mode, sources, notify)
        stems = ledger.stems(scans)
        used = {scan: options.of(ledger.entry(stems[scan], mode)) for scan in scans}
        if note := options.kept_note(list(used.values())):
            notify(note)
        run = _Run(mode, stems, used, redo_old, ledger, staging)
        for number, (source, message) in enumerate(problems.items(), 1):
            yield ImageStatus(source, "failed", message, number, total)
        remember = cache(options.remember)
        with closing(run.settle(workers, report)) as settled:
            for number, (scan, result) in enumerate(settled, len(problems) + 1):
                if not isinstance(result, Exception):
                    remember()  # not before, as a mistyped option fails every image
                yield run.status(scan, result, number, total)
        write_failures(ledger, mode, run.tried)
        combine(ledger, staging, mode, notify, {s for s, (_, why) in run.tried.items() if why})


def _check_mask(mask: Path, *, is_kept: bool) -> None:
    """A bad mask is one error, not one for each image."""
    try:
        open_mask(mask, (1, 1))
    except InputError as error:
        advice = " It is the mask of an earlier run; give --mask again, or --defaults for none."
        raise InputError(f"{error}{advice * is_kept}") from error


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
    mode: str
    stems: dict[Scan, str]
    options: dict[Scan, Values]
    redo_old: bool
    ledger: Ledger
    staging: Path
    #: By stem: each image, and why it failed if it did.
    tried: dict[str, tuple[Scan, str]] = field(default_factory=dict)

    def settle(
        self, workers: Local | Cluster, report: Callable[[Path, float], None]
    ) -> Generator[tuple[Scan, Status | Exception], None, None]:
        """Plan each image, then solve the ordinary ones side by side and the large ones in turn."""
        works: list[Work] = []
        mask_digest = cache(lambda mask: mask and digest(mask))
        for scan in self.options:
            work = attempt(self._plan, scan, mask_digest)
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

    def _plan(self, scan: Scan, mask_digest: Callable[[Path | None], str | None]) -> Work | None:
        ledger, options, stem = self.ledger, self.options[scan], self.stems[scan]
        recipe = Recipe.of(self.mode, options, ledger.output)
        job = plan(scan, stem, recipe, tuple(options["extras"]))
        if recipe.mask and not recipe.mask.exists():
            _check_mask(recipe.mask, is_kept=True)
        entry = publishing.wanted_entry(
            ledger, scan, stem, self.mode, options, mask_digest(recipe.mask)
        )
        if recipe.mask and recipe.mask in (ledger.output / name for name in job.names):
            raise InputError("Its results would replace the mask; choose another output folder.")
        return publishing.work_for(
            ledger, job, entry, may_reuse=not ledger.overwrite, redo_old=self.redo_old
        )

    def _publish(self, work: Work, staged: Any) -> Status:
        publishing.publish(self.ledger, work, staged)
        return "done" if work.job.saved is None else "measured"

    def status(
        self, scan: Scan, result: Status | Exception, number: int, total: int
    ) -> ImageStatus:
        path, stem = scan.path, self.stems[scan]
        entry = self.ledger.entry(stem, self.mode)
        if isinstance(result, Exception):
            message = explain(path, result)
            message += f" This is its series {scan.series}." if scan.series > 1 else ""
            recorded = message.replace(str(shown(path)), path.name, 1)
            if entry and self.ledger.has_result(entry):
                recorded += " Its numbers may be those of an earlier run."
            self.tried[stem] = scan, recorded
            return ImageStatus(path, "failed", message, number, total)
        self.tried[stem] = scan, ""
        warnings = list(entry.tally.warnings) if entry and entry.tally else []
        has_warnings = bool(warnings)
        if entry and entry.edits and result == "measured":
            warnings.append(f"Its edits are kept; delete {edits_name(stem)} to segment it afresh.")
        named = tuple(f"{scan.titled(str(shown(path)))}: {warning}" for warning in warnings)
        return ImageStatus(path, result, "", number, total, named, has_warnings)
