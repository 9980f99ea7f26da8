"""Which layers of a file are pictures: the passes of a rendering, and the extensions of a FITS file.

A name decides if it is a known one. Otherwise the samples do, by how their grain is related to the main
picture's. Whatever is no picture is copied, and the user has the last word through `with_layers`.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from ._image import ImageFile

_RENDER_DATA = re.compile(
    r"[pn](?:ref|world|cam|obj(?:ect)?|[gsw])?|z(?:back|depth)?|uvw?|st(?:map)?|ids?|crypto\w*|pos(?:ition)?s?"
    r"|normals?|tangents?|depth|mist|vec(?:tors?)?|mv|motion\w*|velocity|forward|backward|disparity|index"
    r"|masks?|mattes?|alpha|coverage|variance|count|weights?|albedo|col|roughness"
)
_RENDER_LIGHT = re.compile(
    r"rgba?|beauty|combined|image|noisy|diff(?:use)?|spec(?:ular)?|gloss\w*|(?:in)?direct|light\w*|gi"
    r"|trans(?:mission)?|reflect\w*|refract\w*|sss|subsurface|volume|emi(?:t|ssion)|env|coat|sheen|caustics?"
)
_VIEWS = ("left", "right", "")
_SKY_DATA = re.compile(
    r"(?:flux|sci|data|img|im|pix|sky|bkg|inv|i)?"
    r"(?:var(?:iance)?|err(?:or)?|unc(?:ert\w*)?|stat|std(?:dev)?|sig(?:ma)?|rms|noise|snr|chi(?:sq)?|wht|wgt|wmap"
    r"|weight|\w*dq|qual(?:ity)?|\w*mask|msk|bpm|badpix\w*|flag|con(?:text)?|ctx|samp|time|exp(?:osure|time)?|area"
    r"|cov(?:erage|ar\w*)?|seg(?:mentation)?|sky|bkg|background|model|fit|psf|wave(?:length)?|wcsdvarr|d2imarr)"
    r"(?:map|image|img|plane|ext|s)?"
)
_SKY_SUBTRACTED = re.compile(r"\w*sub(?:tracted)?")
_SKY_PICTURE = re.compile(r"sci(?:ence)?|data|flux|image|primary")

_PROBE_SIDE = 256
#: How far the signs of two grains agree, from -1 to 1. A pass of light is a term in the sum that is the main
#: picture, so the two share some grain; an error plane is a function of its picture, so they share most.
_SOME_GRAIN, _MOST_GRAIN = 0.1, 0.5


def guess_passes(layers: Sequence[ImageFile]) -> list[ImageFile]:
    """The layers of a rendering, with those that are not light marked as auxiliary."""
    named = [_is_light(layer) for layer in layers]
    main = next((layer for layer, light in zip(layers, named, strict=True) if light), None)

    def looks_like_light(layer: ImageFile) -> bool:
        probe = _probe(layer)
        if np.mean(probe < 0) > 0.05:  # coordinates and directions
            return False
        return main is None or main.size != layer.size or _shared_grain(probe, _probe(main)) > _SOME_GRAIN

    return [
        replace(layer, auxiliary=not (looks_like_light(layer) if light is None else light))
        for layer, light in zip(layers, named, strict=True)
    ]


def guess_extensions(images: Sequence[ImageFile], labels: Sequence[str]) -> list[ImageFile]:
    """FITS images, with errors, flags and models marked as auxiliary. `labels` are names and classes."""
    guessed: list[ImageFile] = []
    for image, label in zip(images, labels, strict=True):
        words = _words(label.lower())
        if any(map(_SKY_SUBTRACTED.fullmatch, words)) and not _SKY_DATA.fullmatch(words[-1]):
            auxiliary = False
        elif any(map(_SKY_DATA.fullmatch, words)):
            auxiliary = True
        else:
            alike = [
                each for each in guessed if not each.auxiliary and each.pixels.shape == image.pixels.shape
            ]
            unknown = not any(map(_SKY_PICTURE.fullmatch, words))
            auxiliary = unknown and bool(alike) and _describes(_probe(image), _probe(alike[-1]))
        guessed.append(replace(image, auxiliary=auxiliary))
    return guessed


def with_layers(image: ImageFile, patterns: Sequence[str]) -> ImageFile:
    """The image with the layers that these names or wildcards match as its pictures, one of them first."""
    layers = [replace(image, others=(), _copied=()), *image.others, *image._copied]
    names = [layer._name for layer in layers]
    for pattern in patterns:
        if not any(_matches(name, pattern) for name in names):
            raise ValueError(f"no layer is named {pattern}; the layers are {', '.join(names)}")
    chosen = [
        replace(layer, auxiliary=not any(_matches(layer._name, pattern) for pattern in patterns))
        for layer in layers
    ]
    first, *others = sorted(chosen, key=lambda layer: layer.auxiliary)
    return replace(first, others=tuple(others), _inventory=image._inventory, _path=image._path)


def _matches(name: str, pattern: str) -> bool:
    """The name SCI also stands for SCI:1 and SCI:2, which are versions of it."""
    name, pattern = name.lower(), pattern.lower()
    return pattern in (name, name.rpartition(":")[0]) or fnmatchcase(name, pattern)


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"d2imarr|[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _is_light(layer: ImageFile) -> bool | None:
    """By the name of the pass, which comes last. What is in front of it was chosen by the artist."""
    if layer.auxiliary or layer.pixels.dtype.kind != "f":
        return False
    name = next((part for part in re.split(r"[./]", layer._name)[::-1] if part not in _VIEWS), "RGB")
    words = _words(name)
    if any(map(_RENDER_DATA.fullmatch, words)):
        return False
    return True if name == "Y" or any(map(_RENDER_LIGHT.fullmatch, words)) else None


def _describes(plane: np.ndarray, picture: np.ndarray) -> bool:
    """Whether a plane is flags, with no grain; or errors, with the picture's grain at another scale."""
    grain, other = (np.abs(_grain(each)) for each in (plane, picture))
    if not grain.size or not np.median(other):
        return False
    if np.mean(grain == 0) > 0.5:
        return True
    same_scale = 0.5 < np.median(grain) / np.median(other) < 2
    return not same_scale and plane.min() >= 0 and abs(_shared_grain(plane, picture)) > _MOST_GRAIN


def _probe(layer: ImageFile) -> np.ndarray:
    """Samples spread over the middle page, in runs of neighbours."""
    page = layer.pixels[tuple(length // 2 for length in layer.stack_shape)]
    rows = page[:: -(-len(page) // _PROBE_SIDE)]
    rows = rows if layer.channel_axis is None else rows[..., len(layer._colour_channels) // 2]
    return np.nan_to_num(rows.astype(float), posinf=0, neginf=0)


def _grain(probe: np.ndarray) -> np.ndarray:
    return np.diff(probe, 2)


def _shared_grain(first: np.ndarray, second: np.ndarray) -> float:
    """Where the first is flattest, since at edges any two views of a scene agree."""
    grain = _grain(first)
    flat = (grain != 0) & (np.abs(grain) <= np.median(np.abs(grain[grain != 0])) if grain.any() else False)
    return float(np.sum(np.sign(grain[flat]) * np.sign(_grain(second)[flat])) / max(flat.sum(), 1))
