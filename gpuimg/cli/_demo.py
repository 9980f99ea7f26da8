"""``gpuimg demo``."""

import itertools
from pathlib import Path

import click
import numpy as np

from .. import io, metrics, pipeline, simulate
from ..backend import get_backend
from ..files.internal import check_writable
from ..report import noise_kind, side_by_side

_SIGMA = 12
_PARTS = ("", "-noisy", "-clean")


def run(folder: Path) -> None:
    comparison, noisy_path, clean_path = _free_names(folder)
    check_writable(comparison, force=False)
    backend = get_backend()
    clean = simulate.scene()
    noisy = simulate.camera_noise(clean, _SIGMA)
    analysis = pipeline.analyze(noisy)
    denoised = pipeline.denoise(noisy)
    before, after = metrics.psnr(clean, noisy), metrics.psnr(clean, denoised)
    true_sigma = np.sqrt([metrics.mse(clean[..., channel], noisy[..., channel]) for channel in range(3)])

    folder.mkdir(parents=True, exist_ok=True)
    panels = {f"noisy, {before:.1f} dB": noisy, f"denoised, {after:.1f} dB": denoised, "clean": clean}
    for path, pixels in ((comparison, side_by_side(panels)), (noisy_path, noisy), (clean_path, clean)):
        io.write(path, pixels, overwrite=False)

    def per_channel(sigma: np.ndarray) -> str:
        return "sigma " + " ".join(f"{value:.1f}" for value in sigma)

    lines = {
        "backend": f"{backend.name} ({backend.description})",
        "scene": f"{clean.shape[1]}x{clean.shape[0]} RGB, generated, with camera-like noise",
        "true noise": per_channel(true_sigma),
        "estimated noise": f"{per_channel(np.ravel(analysis.noise.sigma))}, {noise_kind(analysis.noise)}",
        "PSNR before": f"{before:.2f} dB",
        "PSNR after": f"{after:.2f} dB ({after - before:+.1f}; predicted {analysis.predicted_gain_db:+.1f})",
        "picture": click.format_filename(comparison),
    }
    for name, value in lines.items():
        click.echo(f"{name:17}{value}")


def _free_names(folder: Path) -> list[Path]:
    """demo.png and its companions, or demo-2.png and so on, so that a second run overwrites nothing."""
    stems = (f"demo-{number}" if number > 1 else "demo" for number in itertools.count(1))
    choices = ([folder / f"{stem}{part}.png" for part in _PARTS] for stem in stems)
    return next(paths for paths in choices if not any(path.exists() for path in paths))
