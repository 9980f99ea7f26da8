"""The HTML report: one page that needs no other file, no network and no script."""

import math
from collections.abc import Sequence
from html import escape
from importlib.resources import files

import numpy as np
from PIL import Image

from .. import __version__
from ..io import ImageFile
from ..noise import NoiseModel
from ..pipeline import Analysis
from ._pictures import data_uri, heat
from ._views import REMOVED_SIGMAS, Crop, look_at

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SPECTRUM_RANGE = (1 / 8, 8)  # of the colour scale, which is logarithmic with white noise in the middle
_DEFECTS = {"spikes": "spikes (hot or cold pixels, or cosmic rays)", "stripes": "stripes"}


def noise_kind(model: NoiseModel) -> str:
    """The noise in a word or two."""
    return ("white" if model.is_white else "correlated") + ", signal-dependent" * bool(
        model.is_signal_dependent
    )


def mending(defects: Sequence[str]) -> str:
    """The defects that were found, and the option that mends them, in a sentence."""
    found = " and ".join(_DEFECTS[name] for name in defects)
    return f"Found {found}; denoise mends them with --repair {','.join(defects)}."


def page(sections: Sequence[tuple[str, str]]) -> str:
    """The whole report, from each file's name and its `section`."""
    names = [escape(name) for name, _ in sections]
    links = "".join(f'<li><a href="#file-{index}">{name}</a></li>' for index, name in enumerate(names))
    articles = "\n".join(
        f'<article id="file-{index}">\n<h2>{names[index]}</h2>\n{body}</article>'
        for index, (_, body) in enumerate(sections)
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>Noise report: {names[0] if len(names) == 1 else f"{len(names)} files"}</title>
<style>
{files(__package__).joinpath("style.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<h1>Noise report</h1>
{f"<nav><ul>{links}</ul></nav>" if len(names) > 1 else ""}
{articles}
<footer>gpuimg {__version__}. Every figure is estimated from the image alone, without a clean copy.</footer>
</body>
</html>
"""


def section(image: ImageFile, analysis: Analysis, pages: int = 1) -> str:
    """What the report says and shows of one image, which may be the middle one of so many `pages`."""
    pages *= math.prod(image.stack_shape)
    views = look_at(image, analysis.noise)
    remarks = ["The middle page is shown."] * (pages > 1) + views.remarks
    defects = f'<p class="verdict no">{escape(mending(analysis.defects))}</p>\n' if analysis.defects else ""
    overview = f"<b>The image</b>, with the crops outlined. {' '.join(remarks)}"
    informativity = (
        "<b>Informativity map.</b> Bright where there is structure, dark where there is only noise."
    )
    return f"""<p class="verdict {"yes" if analysis.worth_filtering else "no"}">{escape(analysis.verdict)}</p>
{defects}{_facts(image, analysis, pages)}
<div class="row">
{_figure(views.overview, "The image", overview, exact=False)}
{_figure(views.informativity, "Informativity map", informativity, exact=False)}
{_spectrum(analysis.noise, transposed=image.orientation > 4)}
</div>
{"".join(map(_crop, views.crops))}"""


def _facts(image: ImageFile, analysis: Analysis, pages: int) -> str:
    shown = image.size[:: 1 if image.orientation > 4 else -1]
    kind = f"{shown[0]}&times;{shown[1]} {image.layout}, {image.pixels.dtype.name}"
    sigmas = (
        f"{sigma:.0f}" if 100 <= sigma < 1e7 else f"{sigma:#.3g}" for sigma in np.ravel(analysis.noise.sigma)
    )
    facts = {
        "Image": kind + f", {pages} pages" * (pages > 1),
        "Noise": noise_kind(analysis.noise),
        "Sigma, in image units": " / ".join(sigmas),
        "Complexity": f"{np.mean(analysis.complexity):.2f}",
        "Predicted gain": f"{analysis.predicted_gain_db:+.1f} dB",
    }
    return (
        f"<dl>{''.join(f'<div><dt>{name}</dt><dd>{value}</dd></div>' for name, value in facts.items())}</dl>"
    )


def _crop(crop: Crop) -> str:
    removed = (
        f"<b>Removed noise</b>, from &minus;{REMOVED_SIGMAS} to +{REMOVED_SIGMAS} sigma. "
        "Outlines here would be lost detail."
    )
    return f"""<h3>{crop.title}</h3>
<div class="row crops">
{_figure(crop.before, "Before", "<b>Before</b>")}
{_figure(crop.after, "After", "<b>After</b> <code>gpuimg denoise</code>")}
{_figure(crop.removed, "Removed noise", removed)}
</div>
"""


def _figure(picture: Image.Image, name: str, caption: str, *, exact: bool = True) -> str:
    source = data_uri(picture, exact=exact)
    return f'<figure><img alt="{name}" src="{source}"><figcaption>{caption}</figcaption></figure>'


def _spectrum(model: NoiseModel, *, transposed: bool) -> str:
    variances = np.reshape(model.spectrum, (-1, 8, 8)).mean(axis=0)
    low, high = _SPECTRUM_RANGE
    rows = []
    for row in variances.T if transposed else variances:
        shares = np.log(row.clip(low, high) / low) / np.log(high / low)
        cells = (
            f'<td style="background:#{bytes((255 * colour).astype(np.uint8)).hex()};'
            f'color:{"#000" if share > 0.55 else "#fff"}">{value:.{1 if value >= 9.995 else 2}f}</td>'
            for value, share, colour in zip(row, shares, heat(shares), strict=True)
        )
        rows.append(f"<tr>{''.join(cells)}</tr>")
    return (
        f'<figure><table class="spectrum">{"".join(rows)}</table><figcaption><b>Noise spectrum.</b> Relative '
        "variance at each 8&times;8 DCT frequency, lowest at the top left. White noise is 1 everywhere."
        "</figcaption></figure>"
    )
