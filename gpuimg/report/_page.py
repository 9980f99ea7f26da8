"""The HTML report: one page that needs no other file, no network and no script."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from html import escape
from importlib.resources import files

import numpy as np
from PIL import Image

from .. import __version__
from ..auditing import Audit
from ..io import ImageFile
from ..noise import NoiseModel, estimate_noise
from ..noise.internal import TooSmallError, kind_in_words, sigma_by_position
from ..pipeline import Analysis
from ._pictures import as_floats, data_uri, heat
from ._spots import HEIGHTS, WIDTHS
from ._views import AUDITED_SIDE, REMOVED_SIGMAS, Crop, Views, Window, middle_colours

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SPECTRUM_RANGE = (1 / 8, 8)  # of the colour scale, which is logarithmic with white noise in the middle
_DEFECTS = {
    "spikes": "spikes (hot or cold pixels, or cosmic rays)",
    "stripes": "stripes",
    "pickup": "periodic pickup",
}


def noise_kind(model: NoiseModel) -> str:
    """The noise in a word or two."""
    return kind_in_words(model)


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
    views, model = Views(image), analysis.noise
    detail, windows = views.detail()
    sigma = float(np.mean(model.sigma))
    crops = [views.crop(title, w, views.denoised(w, model), sigma) for title, w in windows.items()]
    defects = _verdict(mending(analysis.defects), is_good=False) if analysis.defects else ""
    informativity = (
        "<b>Informativity map.</b> Bright where there is structure, dark where there is only noise."
    )
    figures = [
        _overview(views, windows.values(), pages),
        _figure(detail, "Informativity map", informativity, exact=False),
        _spectrum(model, transposed=image.orientation > 4),
        _noise_map(views, model),
    ]
    audited = ""
    if (found := views.audited(model)) is not None:
        part = f" Only the middle {AUDITED_SIDE} pixels each way were audited." * (
            max(image.size) > AUDITED_SIDE
        )
        part += " The page was filtered by itself." * (pages > 1)
        spots = [_spots(views.spots(window, model), title) for title, window in windows.items()]
        audited = (
            f"<h3>What <code>gpuimg denoise</code> keeps</h3>\n{_verdict(found.verdict + part, found.passed)}"
        )
        audited += _row([_lost(views, found.map), *spots])
    return (
        f"{_verdict(analysis.verdict, analysis.worth_filtering)}{defects}{_facts(image, analysis, pages)}\n"
        f"{_row(figures)}{''.join(_crop(crop, '<code>gpuimg denoise</code>') for crop in crops)}{audited}"
    )


def audit_section(image: ImageFile, result: ImageFile, found: Audit) -> str:
    """What the report says and shows of any denoiser's result. Of a stack, it shows the middle page."""
    views, after = Views(image), middle_colours(result)
    shares = found.map[tuple(length // 2 for length in image.stack_shape)]
    windows = views.extremes(shares, "Where most structure was lost", "Where least was lost")
    removed = np.nan_to_num(as_floats(views.colours[::2, ::2]) - as_floats(after[::2, ::2]))
    crops = [views.crop(title, w, after[w], float(removed.std())) for title, w in windows.items()]
    figures = [
        _overview(views, windows.values(), math.prod(image.stack_shape)),
        _figure(views.overview(after), "The result", "<b>The result</b>", exact=False),
        _lost(views, shares),
    ]
    text = (
        _verdict(found.verdict, found.passed) + _row(figures) + "".join(_crop(c, "denoising") for c in crops)
    )
    with suppress(TooSmallError):
        model = estimate_noise(views.colours, channel_axis=-1)
        spots = [_spots(views.spots(window, model), title) for title, window in windows.items()]
        text += (
            "<h3>What <code>gpuimg denoise</code> keeps of this page</h3>\n<p>This is for its defaults, "
            f"and says nothing of a result that was made in another way.</p>\n{_row(spots)}"
        )
    return text


def _verdict(text: str, is_good: bool) -> str:
    return f'<p class="verdict {"yes" if is_good else "no"}">{escape(text)}</p>\n'


def _row(figures: Iterable[str]) -> str:
    return '<div class="row">\n' + "\n".join(filter(None, figures)) + "\n</div>\n"


def _overview(views: Views, outlined: Iterable[Window], pages: int) -> str:
    remarks = " ".join(["The middle page is shown."] * (pages > 1) + views.remarks())
    caption = f"<b>The image</b>, with the crops outlined. {remarks}"
    return _figure(views.overview(views.colours, outlined), "The image", caption, exact=False)


def _noise_map(views: Views, model: NoiseModel) -> str:
    if (sigma := sigma_by_position(model._parts)) is None:
        return ""
    caption = (
        f"<b>Noise map.</b> Sigma at one brightness, from {sigma.min():.3g} where this is darkest "
        f"to {sigma.max():.3g} where it is brightest."
    )
    return _figure(views.heat_map(sigma / (sigma.max() or 1)), "Noise map", caption, exact=False)


def _lost(views: Views, shares: np.ndarray) -> str:
    caption = (
        "<b>Audit map.</b> Dark blue where only noise was removed, and yellow where only structure was. "
        "From teal on, more structure was removed than noise."
    )
    return _figure(views.heat_map(shares), "Audit map", caption, exact=False)


def _spots(kept: np.ndarray, title: str) -> str:
    if np.isnan(kept).all():
        return ""
    rows = ["<th></th>" + "".join(f"<th>{height}&nbsp;sigma</th>" for height in HEIGHTS)]
    for width, row in zip(WIDTHS, kept, strict=True):
        if not np.isnan(row).any():
            rows.append(f"<th>{width}&nbsp;px</th>{''.join(_cell(f'{max(s, 0):.0%}', s) for s in row)}")
    caption = (
        f"<b>Contrast kept by inserted spots</b> ({title.lower()}). The spots are Gaussian. Rows give their "
        "width at half height, and columns their height in sigmas of the image's noise."
    )
    return _table("spots", rows, caption)


def _table(name: str, rows: Iterable[str], caption: str) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<figure><table class="{name}">{body}</table><figcaption>{caption}</figcaption></figure>'


def _cell(text: str, share: float) -> str:
    """In the colour of a value from 0 to 1."""
    colour = bytes((255 * heat(np.array(share))).astype(np.uint8)).hex()
    return f'<td style="background:#{colour};color:{"#000" if share > 0.55 else "#fff"}">{text}</td>'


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


def _crop(crop: Crop, cause: str) -> str:
    removed = (
        f"<b>What was removed</b>, from &minus;{REMOVED_SIGMAS} to +{REMOVED_SIGMAS} sigma. "
        "Outlines here would be lost detail."
    )
    return f"""<h3>{crop.title}</h3>
<div class="row crops">
{_figure(crop.before, "Before", "<b>Before</b>")}
{_figure(crop.after, "After", f"<b>After</b> {cause}")}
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
        texts = (f"{value:.{1 if value >= 9.995 else 2}f}" for value in row)
        rows.append("".join(map(_cell, texts, shares)))
    caption = (
        "<b>Noise spectrum.</b> Relative variance at each 8&times;8 DCT frequency, lowest at the top left. "
        "White noise is 1 everywhere."
    )
    return _table("spectrum", rows, caption)
