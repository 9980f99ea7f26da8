"""Files and folders that appear complete or not at all."""

import errno
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ._stores import check_replaceable


@contextmanager
def atomic_file(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """Open a hidden file beside `path`, and give it that name once it is safely on the disk.

    A file that is replaced hands on its permissions, and a symbolic link keeps pointing at the result.
    """
    target = _regular_target(path)
    temporary = _hidden_beside(target)
    try:
        with temporary.open("x+b") as stream:
            _copy_mode(target, temporary, stat.S_IRUSR | stat.S_IWUSR)  # the content may be private
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        publish(temporary, path, overwrite=overwrite)
    except OSError as error:
        raise OSError(error.errno, error.strerror or f"cannot be written ({error})", str(path)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def atomic_folder(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """The same for a format that is a folder of files."""
    temporary = _hidden_beside(Path(os.path.realpath(path)))
    try:
        temporary.mkdir()
        _copy_mode(path, temporary)
        yield temporary
        publish(temporary, path, overwrite=overwrite)
    except OSError as error:
        raise OSError(error.errno, error.strerror or f"cannot be written ({error})", str(path)) from error
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def publish(finished: Path, path: Path, *, overwrite: bool) -> None:
    """Give a finished file on the same file system the name `path`. The caller removes the old name."""
    if finished.is_dir():
        _publish_folder(finished, path, overwrite=overwrite)
        return
    target = _regular_target(path)
    if overwrite:
        _copy_mode(target, finished)
        finished.replace(target)
        return
    try:
        target.hardlink_to(finished)  # unlike a rename, this fails if someone else got there first
    except OSError:
        if target.exists():
            raise FileExistsError(errno.EEXIST, "already exists", str(path)) from None
        finished.replace(target)  # a file system without hard links


def _publish_folder(finished: Path, path: Path, *, overwrite: bool) -> None:
    target = Path(os.path.realpath(path))
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        finished.replace(target)
        return
    check_replaceable(path, finished)
    if not overwrite:
        raise FileExistsError(errno.EEXIST, "already exists", str(path))
    old = _hidden_beside(target).with_suffix(".old")  # no portable call swaps two folders
    try:
        target.rename(old)
        finished.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
    shutil.rmtree(old, ignore_errors=True)


def _hidden_beside(target: Path) -> Path:
    # Not named after the target, whose own name may be as long as the file system allows.
    return target.with_name(f".gpuimg-{os.urandom(6).hex()}.part")


def _regular_target(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "not a regular file", str(path))
    return target


def _copy_mode(source: Path, destination: Path, also: int = 0) -> None:
    with suppress(OSError):  # no file to replace, or a file system without permissions
        destination.chmod(stat.S_IMODE(source.stat().st_mode) | also)
