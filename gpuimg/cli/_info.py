"""``gpuimg info``."""

import platform
from importlib.metadata import PackageNotFoundError, version

import click

from .. import __version__
from ..backend import get_backend, thread_count, use_backend
from ..files.internal import counted
from ._tables import Column, print_rows

_LIBRARIES = ("numpy", "numba", "pillow", "tifffile", "imagecodecs", "dask")
_COLUMNS = (
    Column("name", "kernel"),
    Column("error", "error", ".1e"),
    Column("tolerance", "tolerance", ".1e"),
    Column("result", "result"),
)


def run(check: bool) -> None:
    backend = get_backend()
    lines = {
        "gpuimg": __version__,
        "backend": f"{backend.name} ({backend.description})",
        "threads": thread_count(),
        **{name: _availability(name) for name in ("cuda", "cpu") if name != backend.name},
        "python": f"{platform.python_version()} on {platform.system()}",
        "libraries": ", ".join(filter(None, map(_installed, _LIBRARIES))),
    }
    for name, value in lines.items():
        click.echo(f"{name:11}{value}")
    if check:
        click.echo()
        _check(backend.name)


def _availability(name: str) -> str:
    try:
        with use_backend(name) as backend:
            return f"available ({backend.description})"
    except RuntimeError as error:
        return f"not available. {error}"


def _installed(name: str) -> str | None:
    try:
        return f"{name} {version(name)}"
    except PackageNotFoundError:
        return None


def _check(backend: str) -> None:
    from ..kernels.check import check_kernels

    checks = check_kernels()
    if not checks:
        click.echo(f"The {backend} backend runs the portable forms, so there is nothing to compare.")
        return
    rows = [
        {**vars(check), "result": "ok" if check.passed else f"FAILED {check.problem}".strip()}
        for check in checks
    ]
    print_rows(rows, _COLUMNS, "table")
    if failed := sum(not check.passed for check in checks):
        raise RuntimeError(
            f"{counted(failed, 'kernel')} of {len(checks)} failed on the {backend} backend; "
            f"until that is mended, set GPUIMG_BACKEND={'cpu' if backend == 'cuda' else 'numpy'}"
        )
