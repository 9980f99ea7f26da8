"""Running jobs on a Dask cluster whose workers see the same files.

Dask runs a task again when its worker dies, perhaps after the output was written. So workers write into a
hidden folder, where doing it twice is harmless, and the command gives each finished file its real name.
A Zarr store is not one task but many, each of which writes chunks of its own.
"""

import os
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..files.internal import Job, check_writable, is_store
from ..io.atomic import publish
from ._batch import Outcome, Progress, Work, run_one
from ._console import say

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Cluster:
    """A runner for `run_jobs`."""

    address: str
    writes: bool = False
    """Whether the jobs have outputs."""
    force: bool = False
    in_chunks: Work | None = None
    """The same work as a Dask graph, for a store that is written as a store."""

    def __call__(self, work: Work, jobs: Sequence[Job], progress: Progress) -> Generator[Outcome]:
        with ExitStack() as cleanup:
            staging = cleanup.enter_context(ExitStack())  # removed last, once the tasks are cancelled
            client = cleanup.enter_context(self._connect())
            import dask
            from distributed import as_completed

            @cache
            def hidden(folder: Path) -> Path:
                folder.mkdir(parents=True, exist_ok=True)
                made = TemporaryDirectory(prefix=".gpuimg-", dir=folder, ignore_cleanup_errors=True)
                path = Path(staging.enter_context(made))
                path.chmod(folder.stat().st_mode)  # workers may run as another user
                return path

            def remote(job: Job, _: None) -> Job:
                """The job as a worker gets it. Workers have working folders of their own."""
                job.source.stat()
                if not self.writes:
                    return replace(job, source=job.source.absolute())
                check_writable(job.target, force=self.force)
                folder = hidden(Path(os.path.realpath(job.target)).parent)
                return replace(job, source=job.source.absolute(), target=folder / job.target.name)

            outcomes = [Outcome(job).then(remote) for job in jobs]
            yield from (outcome for outcome in outcomes if outcome.error is not None)
            ready = [outcome for outcome in outcomes if outcome.error is None]
            stores = [outcome for outcome in ready if self.in_chunks and _store_to_store(outcome.value)]
            ready = [outcome for outcome in ready if not (self.in_chunks and _store_to_store(outcome.value))]
            futures = client.map(partial(run_one, work), [outcome.value for outcome in ready], pure=False)
            waiting = dict(zip(futures, ready, strict=True))
            for outcome in stores:
                assert self.in_chunks
                with dask.config.set(scheduler=client):
                    result = run_one(self.in_chunks, outcome.value)
                yield self._publish(outcome, result)
            finished = as_completed(futures, loop=client.loop)  # otherwise it looks for a default client
            for done, future in enumerate(finished, len(jobs) - len(ready) + 1):
                yield self._finish(waiting[future], future)
                progress(done)

    def _connect(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise RuntimeError(
                '--scheduler needs Dask; install gpuimg\'s extra: pip install ".[dask]"'
            ) from None
        try:
            client = Client(self.address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            message = f"no Dask scheduler at {self.address} ({error}); start one with `dask scheduler`"
            raise RuntimeError(message) from None
        if not client.nthreads():
            say(f"waiting for workers; start some with `dask worker {self.address}`")
        return client

    def _finish(self, outcome: Outcome, future: Any) -> Outcome:
        try:
            result = future.result()
        except Exception as failure:  # from Dask itself, since a task returns its own errors
            return Outcome(outcome.job, error=_lost(failure))
        finally:
            future.release()
        return self._publish(outcome, result)

    def _publish(self, outcome: Outcome, result: Outcome) -> Outcome:
        job, staged, error = outcome.job, outcome.value, result.error
        if error is not None:
            if error.startswith(f"{staged.source}: No such file"):
                error += " on the worker; every worker must see the files at the same path"
            error = error.replace(str(staged.target), str(job.target)).replace(
                str(staged.source), str(job.source)
            )
        outcome = Outcome(job, result.value, error, result.notes)
        if not self.writes:
            return outcome
        return outcome.then(lambda job, _: publish(staged.target, job.target, overwrite=self.force))


def _store_to_store(job: Job) -> bool:
    return is_store(job.source) and job.format in (None, "Zarr")


def _lost(error: Exception) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "every worker that tried this file died; it may need more memory than their --memory-limit"
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return f"the cluster gave no result ({cause}); check that it is up and has this version of gpuimg"
