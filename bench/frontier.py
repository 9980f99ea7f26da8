"""Plot PSNR against time for gpuimg and every peer, on one thread.

gpuimg and the wavelet denoiser are blind. Each other peer is told the true sigma, times the factor that suits
it best on that very set.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import gpuimg
from gpuimg import metrics, simulate

from . import peers
from .common import load_tid, print_table
from .quality import QUALITIES, Pair, real_pairs, white_pairs

FACTORS = (0.7, 1, 1.2, 1.4, 1.7, 2, 2.5, 3, 4, 5, 6.5, 8, 10, 13)
STEPS = (8, 6, 4, 3, 2, 1)
_BM3D_SAMPLES = 2**20  # on a larger image the bm3d package would take many minutes
_ROUNDS, _SLOW = 4, 4  # a call that takes more seconds than that is timed once

Method = Callable[[np.ndarray, float], np.ndarray | tuple[np.ndarray, float]]
"""Takes an image and a sigma. One that returns a pair has timed itself."""


class Point(NamedTuple):
    family: str
    setting: str
    seconds: float
    psnr: float


def collage(sigma: int) -> Pair:
    """Twelve TID images, side by side."""
    clean = np.vstack([np.hstack([load_tid(n) for n in range(top, top + 8, 2)]) for top in (1, 9, 17)])
    clean = clean[:1080, :1920]
    return simulate.white_noise(clean, sigma), clean, sigma


def run(method: Method, pairs: list[Pair], factor: float) -> tuple[float, float]:
    """The mean seconds and PSNR."""
    found = []
    for noisy, clean, sigma in pairs:
        start = time.perf_counter()
        result = method(noisy, factor * sigma)
        result, seconds = result if isinstance(result, tuple) else (result, time.perf_counter() - start)
        found.append((seconds, metrics.psnr(clean, result)))
    return tuple(np.mean(found, axis=0))


def best_factor(method: Method, pairs: list[Pair]) -> float:
    """Climbs from 1, since the PSNR has one peak."""
    scores = {factor: run(method, pairs, factor)[1] for factor in FACTORS[:2]}
    for last, factor in pairwise(FACTORS[1:]):
        if scores[last] == max(scores.values()):
            scores[factor] = run(method, pairs, factor)[1]
        else:
            break
    return max(scores, key=scores.__getitem__)


def measure(pairs: list[Pair], with_bm3d: bool) -> list[Point]:
    entries: dict[tuple[str, str], tuple[Method, float]] = {
        ("gpuimg", q): (lambda image, _, q=q: gpuimg.denoise(image, quality=q), 1) for q in QUALITIES
    }
    entries["scikit-image wavelet", ""] = lambda image, _: peers.wavelet(image), 1
    frames = max(2**21 // pairs[0][0].size, 2)  # enough for ffmpeg's time to stand out of its start-up
    told = {
        "OpenCV non-local means": peers.non_local_means,
        "ffmpeg dctdnoiz": partial(peers.dctdnoiz, frames=frames),
    }
    for name, method in told.items():
        factor = best_factor(method, pairs)
        entries[name, f"{factor} sigma"] = method, factor
    if peers.has_bm3dcpu():
        factor = best_factor(partial(peers.bm3dcpu, step=4), pairs)
        for step in STEPS:
            entries["bm3dcpu", f"{factor} sigma, step {step}"] = partial(peers.bm3dcpu, step=step), factor
    else:
        print("bm3dcpu is not installed; the extra `bench` brings it on x86-64 from Python 3.12 on\n")
    if with_bm3d:  # too slow to tune on more than a corner of each image
        factor = best_factor(peers.bm3d, [(a[:96, :96], b[:96, :96], sigma) for a, b, sigma in pairs])
        entries["bm3d", f"{factor} sigma"] = peers.bm3d, factor

    for quality in QUALITIES:
        gpuimg.denoise(pairs[0][0], quality=quality)  # compiles
    found: dict[tuple[str, str], tuple[float, float]] = {}
    for _ in range(_ROUNDS):  # taking turns exposes all to the same drift in the machine's speed
        for key, (method, factor) in entries.items():
            if key not in found or found[key][0] < _SLOW:
                found[key] = min(run(method, pairs, factor), found.get(key, (np.inf, 0)))
    return [Point(*key, *values) for key, values in found.items()]


def lead(point: Point, points: list[Point]) -> str:
    """How many times as long the fastest peer takes to reach a PSNR. bm3dcpu's steps are joined by lines."""
    others = [each for each in points if each.family != "gpuimg"]
    times = [each.seconds for each in others if each.psnr >= point.psnr]
    curve = sorted((each.psnr, np.log(each.seconds)) for each in others if each.family == "bm3dcpu")
    if curve and point.psnr <= curve[-1][0]:
        times.append(np.exp(np.interp(point.psnr, *np.transpose(curve))))
    return f"{min(times) / point.seconds:.1f}" if times else "none reaches it"


def plot(panels: dict[str, list[Point]], path: Path) -> None:
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for family, marker in zip(dict.fromkeys(each.family for each in points), "osD^vP", strict=False):
            own = [each for each in points if each.family == family]
            axes.plot([p.seconds for p in own], [p.psnr for p in own], marker=marker, label=family)
        for each in (each for each in points if each.family == "gpuimg"):
            style = {"textcoords": "offset points", "ha": "center", "rotation": 90, "color": "C0"}
            axes.annotate(each.setting, each[2:], (1, 7), **style)
        axes.set(title=title, xscale="log", xlabel="seconds for an image, on one thread", ylabel="PSNR, dB")
        lowest, highest = axes.get_ylim()
        axes.set_ylim(top=highest + 0.22 * (highest - lowest))  # room for the labels
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.frontier", description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("docs/images/frontier.png"))
    parser.add_argument("--no-bm3d", action="store_true", help="leaves out the slowest peer")
    options = parser.parse_args()
    sets = {
        "White noise, sigma 15, 1920x1080": [collage(15)],
        "White noise, sigma 15, 512x384": white_pairs(15),
        "Real phone noise, 256x256": real_pairs("camera/sidd/test")[::7],
    }
    with peers.threads(1), gpuimg.use_backend("cpu"):
        panels = {
            title: measure(pairs, not options.no_bm3d and pairs[0][0].size < _BM3D_SAMPLES)
            for title, pairs in sets.items()
        }
    for title, points in panels.items():
        rows = [
            (p.family, p.setting, f"{p.seconds * 1e3:.0f}", p.psnr, lead(p, points) * (p.family == "gpuimg"))
            for p in points
        ]
        print_table((f"{title}; {len(sets[title])} images", "setting", "ms", "dB", "lead"), rows)
    plot(panels, options.plot)


if __name__ == "__main__":
    main()
