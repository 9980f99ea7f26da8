"""Series of volumes beside DIPY, and cubes with correlated noise: ``python -m bench.series [--no-peers]``."""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import ndimage

import gpuimg

from .common import best_time, load, print_table
from .stacks import QUALITIES, psnr, science

in_4d = partial(gpuimg.denoise, stack_axis=(0, 1))


def scan(name: str) -> np.ndarray:
    """(volumes, slices, height, width)."""
    return load(f"fields/{name}.nii.gz").astype(np.float32)


def normal(shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def rician(clean: np.ndarray, sigma: float | np.ndarray) -> np.ndarray:
    return np.hypot(clean + sigma * normal(clean.shape, 1), sigma * normal(clean.shape, 2)).astype(np.float32)


def bump(shape: tuple[int, ...]) -> np.ndarray:
    """From about 1 at the edge of a slice to 3 in its middle, as the noise of parallel imaging is."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape[-2:]), indexing="ij")
    return 1 + 2 * np.exp(-2 * (y * y + x * x))


def peers(sigma: float) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """DIPY has the volumes last, and its non-local means is told sigma."""
    from dipy.denoise.localpca import mppca
    from dipy.denoise.nlmeans import nlmeans

    return {
        "MP-PCA": lambda noisy: mppca(noisy.T).T,
        "non-local means, classic": lambda noisy: nlmeans(noisy.T, sigma, num_threads=1, method="classic").T,
        "non-local means, blockwise": lambda noisy: nlmeans(noisy.T, sigma, num_threads=1).T,
    }


def beside_dipy(with_peers: bool) -> None:
    clean = scan("dwi_truth")
    noisy = rician(clean, 5)
    calls = {f"`{quality}`": partial(in_4d, quality=quality) for quality in QUALITIES}
    calls['`balanced`, `noise="rician"`'] = partial(in_4d, noise="rician")
    rows = [
        [name, psnr(clean, 100, call(noisy)), best_time(partial(call, noisy), 2, time.process_time)]
        for name, call in calls.items()
    ]
    for name, peer in peers(5).items() if with_peers else ():
        start = time.process_time()
        rows.append([name, psnr(clean, 100, peer(noisy)), time.process_time() - start])
    print_table(["diffusion phantom, Rician sigma 5", "dB", "CPU seconds"], rows)


def time_lapse(speed: float) -> np.ndarray:
    """Eight views of a brain that drifts by so many voxels along a row, and less along the other axes."""
    brain, drift = science("mri")[4:28, 16:112, 16:112], np.array([0.25, 0.5, 1]) * speed
    return np.stack([ndimage.shift(brain, t * drift, mode="mirror")[4:20, 16:80, 16:80] for t in range(8)])


def known_series() -> Iterator[tuple[str, np.ndarray, float | np.ndarray]]:
    diffusion = scan("dwi_truth")
    yield "diffusion, sigma 2", diffusion, 2.0
    yield "diffusion, sigma 12", diffusion, 12.0
    yield "diffusion, sigma from 3 to 9", diffusion, 3 * bump(diffusion.shape)
    yield "13 of its volumes, sigma 5", diffusion[::8], 5.0
    yield "a drift of 0.3 voxels a volume, sigma 12", time_lapse(0.3), 12.0
    yield "a drift of 2.5", time_lapse(2.5), 12.0


def being_blind() -> None:
    rows = []
    for name, clean, sigma in known_series():
        noisy = (clean + sigma * normal(clean.shape)).astype(np.float32)
        alone = gpuimg.denoise(noisy, stack_axis=1, channel_axis=None, noise=sigma)
        results = noisy, alone, in_4d(noisy), in_4d(noisy, noise=sigma)
        rows.append([name, *(psnr(clean, 100, result) for result in results)])
    print_table(["dB", "noisy", "each volume, told sigma", "4-D, blind", "4-D, told sigma"], rows)


def activations() -> None:
    """Blocks of five volumes are raised in a small region of a real scan. Four regions are averaged."""
    series = scan("fmri")
    plain, deviation, rows = in_4d(series), series.std(axis=0), []
    wave = np.arange(len(series)) // 5 % 2 - 0.5
    for (depth, side), height in ((2, 4), 1), ((2, 4), 0.5), ((2, 4), 2), ((1, 3), 1), ((3, 8), 0.5):
        region = np.zeros(series.shape[1:], bool)
        for y, x in (32, 32), (14, 20), (21, 49), (53, 37):
            region[2 : 2 + depth, y : y + side, x : x + side] = True
        added = np.multiply.outer(wave, region * height * np.median(deviation[region])).astype(np.float32)
        kept = ((in_4d(series + added) - plain) * added).sum() / (added**2).sum()
        rows.append([f"{depth}x{side}x{side}", f"{height:g}", f"{kept:.0%}"])
    print_table(["voxels", "height over the deviation in time", "kept"], rows)
    tissue = series.mean(axis=0) > np.percentile(series.mean(axis=0), 60)
    times = np.median(deviation[tissue]) / np.median(plain.std(axis=0)[tissue])
    print(f"The tissue varies {times:.1f} times less.\n")


def resampled(clean: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """With blurred noise of another sigma in each band; and that noise."""
    noise = ndimage.gaussian_filter(normal(clean.shape), (0, width, width), mode="wrap")
    noise *= np.random.default_rng(1).uniform(0.01, 0.1, (len(clean), 1, 1)) / noise.std()
    return (clean + noise).astype(np.float32), noise


def cubes() -> None:
    """The last column's model is measured on the noise alone."""
    enmap, rows = load("fields/enmap.tif").astype(np.float32), []
    enmap = np.moveaxis(enmap, np.argmax(enmap.shape), 0)
    for name, cube in ("EnMAP", enmap[enmap[:, 0, 0] > -32768]), ("Jasper Ridge", science("jasper")):
        clean = cube / np.percentile(cube, 99.9)
        for step, width in (1, 0.6), (1, 1.0), (6, 0.6):
            noisy, noise = resampled(clean[::step], width)
            models = None, gpuimg.estimate_noise(noise, channel_axis=0)
            results = noisy, *(gpuimg.denoise(noisy, channel_axis=0, noise=model) for model in models)
            scores = (
                np.mean([psnr(a, 1, b) for a, b in zip(clean[::step], r, strict=True)]) for r in results
            )
            rows.append([name, len(noisy), f"{width:g}", *scores])
    print_table(["cube", "bands", "blur of the noise", "noisy", "blind", "told the noise"], rows)


def cost_of_bands() -> None:
    def seconds(bands: int) -> float:
        noisy = resampled(ndimage.zoom(science("jasper") / 4000, (bands / 198, 1, 1), order=1), 0.6)[0]
        return best_time(partial(gpuimg.denoise, noisy, channel_axis=0), 1, time.process_time)

    print(f"1,000 bands take {seconds(1000) / seconds(100):.0f} times as long as 100.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="skip DIPY, which takes over a minute")
    arguments = parser.parse_args()
    os.environ["GPUIMG_THREADS"] = "1"
    with gpuimg.use_backend("cpu"):
        beside_dipy(not arguments.no_peers)
        being_blind()
        activations()
        cubes()
        cost_of_bands()


if __name__ == "__main__":
    main()
