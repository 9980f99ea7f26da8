"""A file that holds several positions, wells or series is several jobs, one for each scene."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..io import ImageFile, formats
from ..io.internal import open_image
from ._job import Job, Scene
from ._notes import noting

_MOST_NAME = 80  # characters of a scene's name in a file's
_ANY_SIZE = 2**60  # no pixels are read


def by_scene(jobs: Iterable[Job]) -> Iterator[Job]:
    """Each scene's target has the scene's name before its extension."""
    for job in jobs:
        names = _names(job.source)
        if len(names) < 2:
            yield job
            continue
        stem = re.sub(r"(?i)(\.ome)?(\.[a-z]\w*)?(\.gz)?$", "", job.target.name)
        ending = job.target.name[len(stem) :]
        for number, name in enumerate(names):
            yield replace(
                job, target=job.target.with_name(f"{stem}_{name}{ending}"), scene=Scene(number, name)
            )


def only_scene(image: ImageFile, scene: Scene | None) -> ImageFile:
    if scene is None:
        return image
    chosen = (image, *image.others)[scene.number]
    return replace(chosen, others=(), _path=image._path)


def _names(source: Path) -> list[str]:
    """Distinct, and fit for any file system. A file that does not open has none; its job will say why."""
    names: list[str] = []
    with suppress(OSError, ValueError), noting([]):
        format = formats.by_content(source) if source.is_file() else None
        if (format and format.written_as) or (source.is_dir() and not formats.by_content(source)):
            with open_image(source, max_bytes=_ANY_SIZE, channel_axis="auto") as image:
                names = [each.scene for each in (image, *image.others)]
    names = [re.sub(r"[^\w+-]+", "-", name).strip("-")[-_MOST_NAME:] for name in names]
    counts = Counter(name.casefold() for name in names)
    if "" in counts or len(counts) < len(names):
        width = len(str(len(names)))
        return [f"{number:0{width}}-{name}".strip("-") for number, name in enumerate(names, 1)]
    return names
