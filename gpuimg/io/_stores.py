"""Which folders may be replaced. A Zarr group can hold a whole project, and replacing it deletes all that."""

import errno
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

METADATA_FILES = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")
_NAMED = 3  # members, in a refusal


def check_holds_no_input(target: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that is a folder with an input somewhere in it."""
    if not os.path.isdir(target):  # noqa: PTH112 - unlike Path.is_dir, this never raises
        return
    for source in inputs:
        named, real = Path(os.path.abspath(source)), Path(os.path.realpath(source))  # noqa: PTH100
        for folder in {*named.parents, *real.parents}:
            if folder.exists() and folder.samefile(target):
                raise _refusal(target, f"holds the input {source}")


def check_replaceable(target: Path, new: Path) -> None:
    """Refuse to replace a folder unless it is one image, or the store `new` has each of its members too."""
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return
    if not _is_node(target):
        raise _refusal(target, "is not a Zarr store")
    if doomed := sorted(set(_members(target)) - set(_members(new))):
        listed = ", ".join(doomed[:_NAMED]) + ", ..." * (len(doomed) > _NAMED)
        raise _refusal(target, f"is a Zarr group that also holds {listed}")


def _refusal(target: Path, reason: str) -> OSError:
    return OSError(errno.EINVAL, f"{reason}, so it is never replaced; choose another name", str(target))


def _is_node(folder: Path) -> bool:
    return any((folder / name).is_file() for name in METADATA_FILES)


def _members(group: Path, prefix: str = "") -> Iterator[str]:
    """The paths of everything in a group, but for the chunks of arrays and the levels of an image."""
    if not group.is_dir():
        return
    described = _json(group / "zarr.json")
    if (group / ".zarray").is_file() or described.get("node_type") == "array":
        return
    levels: set[str] = set()
    with suppress(AttributeError, KeyError, TypeError):  # malformed, and so no image
        attributes = described.get("attributes") or _json(group / ".zattrs")
        for image in attributes.get("ome", attributes).get("multiscales", ()):
            levels |= {level["path"] for level in image["datasets"]}
    for member in group.iterdir():
        if member.name not in {*METADATA_FILES, *levels} and not member.name.startswith("."):
            yield prefix + member.name
            if not member.is_symlink() and _is_node(member):
                yield from _members(member, f"{prefix}{member.name}/")


def _json(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}
