"""From the paths that a user names to a list of jobs, no two of which touch the same output."""

import errno
import os
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ..io import formats
from ..io.internal import check_holds_no_input, check_replaceable
from ._job import Job
from ._notes import counted, log
from ._scenes import by_scene


def find_inputs(
    paths: Sequence[Path], *, recursive: bool, quiet: bool = True, avoid: Path | None = None
) -> list[Job]:
    """The files that were named, and the images in the folders that were. `avoid` is not entered.

    The DICOM files of a folder are one input, which has the folder's name.
    """
    jobs: dict[tuple[Path, Path], Job] = {}
    for path in paths:
        if not is_folder(path):
            found = [Job(path, Path(path.name or _real(path).name))]
        else:
            files = list(_walk(path, recursive, (_real(avoid),) if avoid else ()))
            images = [file for file in files if _is_image(file)]
            sources = dict.fromkeys(f.parent if _is_dicom(f) else f for f in _readable(images, path))
            found = [Job(f, Path(_real(f).name) if f == path else f.relative_to(path)) for f in sources]
            if (others := len(files) - len(images)) and found and not quiet:
                log.info(f"{path}: passing over {counted(others, 'file')} of other kinds")
        for job in found:
            jobs.setdefault((_real(job.source), job.target), job)  # named twice is still one job
    if not jobs:
        hint = "" if recursive else "; pass --recursive to look in subfolders"
        raise ValueError(f"{', '.join(map(str, paths))}: no image files{hint}")
    return list(jobs.values())


def plan_outputs(
    paths: Sequence[Path],
    output: str,
    *,
    suffix: str | None = None,
    recursive: bool = False,
    quiet: bool = True,
) -> list[Job]:
    """Give each input, or each of its scenes, an output: the file `output`, or a place in that folder."""
    if not output:
        raise ValueError("-o is empty; name a file or a folder")
    if output == "-":
        raise ValueError("images are not written to standard output; name a file or a folder")
    place = Path(output)
    chosen = _named_format(suffix) if suffix is not None else None
    series = len(paths) == 1 and formats.by_suffix(place) and _is_series(paths[0], recursive)
    one_file = len(paths) == 1 and (series or not is_folder(paths[0]))
    named = formats.by_suffix(place)
    if one_file and named and named.markers and is_folder(place) and not output.endswith(("/", os.sep)):
        check_replaceable(place, paths[0])  # an ordinary folder with the name of a store
    if is_store(place) or not (output.endswith(("/", os.sep)) or place.is_dir()):
        if one_file and (place.suffix or place.exists()):
            if not series and _real(paths[0]) in _real(place).parents:
                raise ValueError(f"{place}: lies within the input; choose another place")
            _refuse_deleting(Job(paths[0], place), paths)
            return list(by_scene([Job(paths[0], place, _format_for(paths[0], place, chosen))]))
        if place.exists() or formats.by_suffix(place):
            hint = "; to join DICOM slices, name their folder" * all(map(_is_dicom, paths))
            raise ValueError(f"{place}: several images need a folder for their output, not a file{hint}")

    jobs = []
    for job in find_inputs(paths, recursive=recursive, quiet=quiet, avoid=place):
        target, format = place / job.target, chosen
        if chosen and formats.by_suffix(target) is not chosen:
            target = formats.with_suffix(target, f".{str(suffix).lstrip('.').lower()}")
        elif not chosen and (default := formats.default_suffix(job.source)):
            target = formats.with_suffix(target, default)
            format = formats.for_output(target)
        jobs.append(Job(job.source, target, format.name if format else None))
    jobs = list(by_scene(jobs))
    _refuse_collisions(jobs, place)
    return jobs


def is_store(path: Path) -> bool:
    """Whether this is, or by its name is to be, a folder that is one image."""
    named = formats.by_suffix(path)
    with suppress(OSError):
        if path.is_dir() and any(path.iterdir()):
            return formats.by_content(path) is not None
    return bool(named and named.markers)


def is_folder(path: Path) -> bool:
    """Whether this is a folder of images."""
    return os.path.isdir(path) and not is_store(path)  # noqa: PTH112 - unlike Path.is_dir, this never raises


def check_writable(path: Path, *, force: bool) -> None:
    """Refuse an output before the work is done, not after."""
    if is_folder(path):
        raise IsADirectoryError(errno.EISDIR, "is a folder, where a file is to be written", str(path))
    if path.exists() and not force:
        raise FileExistsError(errno.EEXIST, "already exists", str(path))
    folder = _nearest_existing(_real(path).parent)
    if not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "is a file, where a folder is needed", str(folder))
    if not os.access(folder, os.W_OK):
        raise PermissionError(errno.EACCES, "no permission to write in this folder", str(folder))


def _walk(folder: Path, recursive: bool, closed: tuple[Path, ...]) -> Iterator[Path]:
    """The files that are not hidden, in order. Links are followed, except back into `closed` folders."""
    closed = (*closed, _real(folder))
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        yield folder  # reading it will fail, and be reported like any bad file
        return
    for path in entries:
        if not is_folder(path):
            yield path
        elif recursive and _real(path) not in closed:
            yield from _walk(path, recursive, closed)


def _is_image(path: Path) -> bool:
    """By name, so that a damaged image is reported, or else by content."""
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            return False  # opening a pipe would wait for ever
        named = formats.by_suffix(path) and path.suffix.lower() not in formats.SHARED_SUFFIXES
        return bool(named or formats.by_content(path)) and path.name.upper() != "DICOMDIR"
    except OSError:
        return True


def _is_dicom(path: Path) -> bool:
    with suppress(OSError):
        return formats.is_dicom(path)
    return False


def _is_series(path: Path, recursive: bool) -> bool:
    """Whether this is a folder of DICOM files, which one output can hold. Previews may lie beside them."""
    if not is_folder(path):
        return False
    return {file.parent for file in _walk(path, recursive, ()) if _is_dicom(file)} == {path}


def _readable(images: list[Path], folder: Path) -> list[Path]:
    """Those that need no library that is missing. A folder of photographs may well hold a video."""
    missing = {
        file: format for file in images if (format := formats.by_suffix(file)) and not format.is_installed
    }
    if missing:
        names = " and ".join(dict.fromkeys(format.name for format in missing.values()))
        log.warning(f"{folder}: passing over {counted(len(missing), 'file')} in {names}; {formats.INSTALL}")
    return [file for file in images if file not in missing]


def _named_format(suffix: str) -> formats.Format:
    if format := formats.by_suffix(Path(f"image.{suffix.lstrip('.')}")):
        format.check_written(Path("--format"))
        return format
    choices = ", ".join(format.suffixes[0][1:] for format in formats.written())
    raise ValueError(f"--format takes one of {choices}; got {suffix!r}")


def _format_for(source: Path, target: Path, chosen: formats.Format | None) -> str | None:
    named = formats.by_suffix(target)
    if chosen and named and chosen is not named:
        raise ValueError(f"{target}: the extension says {named.name}, and --format {chosen.name}; drop one")
    same = is_store(target) or formats.suffix_of(target) == formats.suffix_of(source)
    if not (chosen or named) and same and not formats.default_suffix(source):
        return None
    return (chosen or formats.for_output(target)).name


def _refuse_collisions(jobs: list[Job], folder: Path) -> None:
    sources = {_real(job.source) for job in jobs}
    taken: dict[str, list[Job]] = {}
    for job in jobs:
        target = _real(job.target)
        alike = taken.setdefault(unicodedata.normalize("NFC", str(target)).casefold(), [])
        for other in alike:
            if _real(other.target) == target or _ignores_case(folder):
                raise ValueError(
                    f"{other.source} and {job.source} would both be written to {job.target}; "
                    "rename one, or give them separate output folders"
                )
        if target in sources and target != _real(job.source):
            raise ValueError(
                f"{job.source} would be written over the input {job.target}; choose another folder"
            )
        _refuse_deleting(job, sources)
        alike.append(job)


def _refuse_deleting(job: Job, inputs: Iterable[Path]) -> None:
    """Say at once, and without a hint at --force, what the writer would refuse after all the work."""
    if os.path.isdir(job.target) and is_store(job.target):  # noqa: PTH112
        check_holds_no_input(job.target, inputs)
        check_replaceable(job.target, job.source)


def _ignores_case(folder: Path) -> bool:
    with tempfile.NamedTemporaryFile(prefix=".gpuimg-", dir=_nearest_existing(_real(folder))) as probe:
        return Path(probe.name).with_name(Path(probe.name).name.upper()).exists()


def _nearest_existing(path: Path) -> Path:
    return next(place for place in (path, *path.parents) if place.exists())


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # unlike Path.resolve, this never raises
