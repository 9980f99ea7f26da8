"""Files that appear complete or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_file(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """Open a hidden file beside `path`, and give it that name once it is safely on the disk.

    A file that is replaced hands on its permissions, and a symbolic link keeps pointing at the result.
    """
    target = _regular_target(path)
    # Not named after the target, whose own name may be as long as the file system allows.
    temporary = target.with_name(f".gpuimg-{os.urandom(6).hex()}.part")
    try:
        with temporary.open("x+b") as stream:
            _copy_mode(target, temporary)  # before the content, which may be private
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        publish(temporary, path, overwrite=overwrite)
    except OSError as error:
        raise OSError(error.errno, error.strerror or f"cannot be written ({error})", str(path)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def publish(finished: Path, path: Path, *, overwrite: bool) -> None:
    """Give a finished file on the same file system the name `path`. The caller removes the old name."""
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


def _regular_target(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "not a regular file", str(path))
    return target


def _copy_mode(source: Path, destination: Path) -> None:
    with suppress(OSError):  # no file to replace, or a file system without permissions
        shutil.copymode(source, destination)
