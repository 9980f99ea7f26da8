"""How results show themselves in a notebook: a compact table, and plots where matplotlib is installed."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np

_PANEL_INCHES, _DOTS_AN_INCH = (3.3, 2.5), 90
_MOST_PIXELS = 512  # on a picture's longer side
_MOST_LINES = 8


class Picture(NamedTuple):
    """Values over a plane, in colours from ``low`` to ``high``."""

    title: str
    values: np.ndarray
    low: float
    high: float

    def draw(self, axes: Any) -> None:
        step = -(-max(self.values.shape) // _MOST_PIXELS)
        shown = axes.imshow(
            self.values[::step, ::step], vmin=self.low, vmax=self.high, interpolation="nearest"
        )
        axes.figure.colorbar(shown, ax=axes)
        axes.set_axis_off()


class Lines(NamedTuple):
    """Curves from zero upwards. ``x`` and ``y`` are (curves, points)."""

    title: str
    x: np.ndarray
    y: np.ndarray

    def draw(self, axes: Any) -> None:
        step = -(-len(self.x) // _MOST_LINES)
        axes.plot(self.x[::step].T, self.y[::step].T)
        axes.set_ylim(bottom=0)


Plot = Picture | Lines


def html(rows: Mapping[str, str], plots: Sequence[Plot]) -> str:
    cell = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {cell}>{name}</th><td {cell}>{escape(text)}</td></tr>" for name, text in rows.items()
    )
    return f"<table>{body}</table>{_figure(plots)}"


def _figure(plots: Sequence[Plot]) -> str:
    """It is made without pyplot, which would keep it and show it a second time."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return ""
    figure = Figure((_PANEL_INCHES[0] * len(plots), _PANEL_INCHES[1]), _DOTS_AN_INCH, layout="constrained")
    for plot, axes in zip(plots, figure.subplots(1, len(plots), squeeze=False)[0], strict=True):
        plot.draw(axes)
        axes.set_title(plot.title, fontsize=9)
    figure.savefig(encoded := BytesIO(), format="png")
    titles = escape("; ".join(plot.title for plot in plots))
    return f'<img alt="{titles}" src="data:image/png;base64,{base64.b64encode(encoded.getvalue()).decode()}">'
