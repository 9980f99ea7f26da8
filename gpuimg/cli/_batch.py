"""Running many files: one is read and another written while a third is computed, and none stops the rest."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..backend import get_backend, thread_count
from ..files.internal import Job, Remark, noting
from ._console import describe, progress_bar, say

Progress = Callable[[float], object]


class Work(Protocol):
    """What a command does with one file. It is pickled to reach a cluster."""

    def load(self, job: Job) -> Any: ...

    def compute(self, job: Job, loaded: Any, progress: Progress) -> Any: ...

    def store(self, job: Job, computed: Any) -> Any: ...


@dataclass
class Outcome:
    """How far a job has come: the last step's value, or why it stopped."""

    job: Job
    value: Any = None
    error: str | None = None
    notes: list[str] = field(default_factory=list)

    def then(self, step: Callable[[Job, Any], Any]) -> "Outcome":
        """Take the next step, unless an earlier one failed. The old value is let go, to free its memory."""
        if self.error is None:
            try:
                with noting(self.notes):
                    self.value = step(self.job, self.value)
            except Exception as error:  # whatever one file does, the others go on
                self.value, self.error = None, describe(error)
        return self

    def tell(self, *, quiet: bool = False) -> None:
        """Print the error, or else the warnings, each with the name of a file."""
        names = tuple(f"{path}: " for path in (self.job.source, self.job.target))
        for line in self.notes if self.error is None else [self.error]:
            name = "" if line.startswith(names) else f"{self.job.label}: "
            if not isinstance(line, Remark):
                say(f"{'warning' if self.error is None else 'error'}: {name}{line}")
            elif not quiet:
                say(f"{name}{line}")


def run_jobs(
    work: Work, jobs: Sequence[Job], *, runner: Callable[..., Any] | None = None, quiet: bool = False
) -> list[Outcome]:
    """Do every job, here or through `runner`, and tell of each as it ends. The outcomes keep their order."""
    if not jobs:
        return []
    outcomes = {}
    with (
        progress_bar(len(jobs), quiet=quiet) as progress,
        closing((runner or _run_here)(work, jobs, progress)) as finished,
    ):
        for outcome in finished:
            outcome.tell(quiet=quiet)
            outcomes[outcome.job] = outcome
    return [outcomes[job] for job in jobs]


def run_one(work: Work, job: Job, progress: Progress = lambda done: None) -> Outcome:
    return _compute(work, _load(work, job), progress).then(work.store)


def conclude(outcomes: Sequence[Outcome], verb: str, *, skipped: int = 0, quiet: bool = False) -> None:
    """Sum up a run of several files, and exit with 1 if any failed."""
    failed = sum(outcome.error is not None for outcome in outcomes)
    if (len(outcomes) > 1 or skipped) and (failed or not quiet):
        counts = {"skipped": skipped, "failed": failed}
        others = "".join(f", {count} {word}" for word, count in counts.items() if count)
        say(f"{len(outcomes) - failed} {verb}{others}")
    if failed:
        raise SystemExit(1)


def _run_here(work: Work, jobs: Sequence[Job], progress: Progress) -> Generator[Outcome]:
    get_backend(), thread_count()  # a bad setting is one error, not one for each file
    if len(jobs) == 1:
        yield run_one(work, jobs[0], progress)
        return
    with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer:
        reading, writing = reader.submit(_load, work, jobs[0]), None
        for index in range(len(jobs)):
            outcome = reading.result()
            if index + 1 < len(jobs):
                reading = reader.submit(_load, work, jobs[index + 1])
            _compute(work, outcome, lambda done, index=index: progress(index + done))  # type: ignore[misc]
            progress(index + 1)
            written = writing and writing.result()  # waiting here keeps at most three images in memory
            writing = writer.submit(outcome.then, work.store)
            if written:
                yield written
        yield writing.result()  # type: ignore[union-attr]


def _load(work: Work, job: Job) -> Outcome:
    return Outcome(job).then(lambda job, _: work.load(job))


def _compute(work: Work, outcome: Outcome, progress: Progress) -> Outcome:
    return outcome.then(lambda job, loaded: work.compute(job, loaded, progress))
