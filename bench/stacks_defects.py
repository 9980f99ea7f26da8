"""The part of ``python -m bench.stacks`` that is about spikes, stripes and mosaics."""

import numpy as np
from scipy import ndimage

import gpuimg
from gpuimg import filters, metrics, simulate
from gpuimg.noise.internal import open_frames

from .common import data_folder, load, print_table

_COSTED = 10  # one photograph in this many is also filtered with and without each repair


def repairs() -> None:
    noisy, clean = load("microscopy/mice_real.tif"), load("microscopy/mice_mean.tif")
    rng = np.random.default_rng(7)

    def hot(share: float) -> np.ndarray:
        return (rng.random(noisy.shape) < share) * rng.uniform(50, 230, noisy.shape)

    rows = []
    for name, repair, defect in (
        ("as it is", ("spikes", "stripes"), 0.0),
        ("0.1% hot pixels", "spikes", hot(0.001)),
        ("1% hot pixels", "spikes", hot(0.01)),
        ("column offsets of sigma 5", "stripes", rng.normal(0, 5, noisy.shape[1])),
    ):
        image = (noisy + defect).round().clip(0, 255).astype(np.uint8)
        scores = [metrics.psnr(clean, gpuimg.denoise(image, repair=chosen)) for chosen in ((), repair)]
        rows.append([name, *scores, ", ".join(gpuimg.analyze(image).defects)])
    print_table(["mice, dB", "without repair", "with it", "defects found"], rows)

    def stripes(image: np.ndarray) -> float:
        profile = image.mean(axis=0)
        return float(np.std(profile - ndimage.median_filter(profile, 7, mode="nearest")))

    def cold(image: np.ndarray) -> int:
        excess = image - ndimage.median_filter(image, 5).astype(float)
        return int(np.count_nonzero(excess < -6 * 1.48 * np.median(abs(excess))))

    rows = []
    for name, file, measure, mend in (
        (
            "sinogram: column means about their median of 7",
            "science/sinogram_stripes",
            stripes,
            filters.remove_stripes,
        ),
        ("M13: pixels 6 sigma below their median", "science/m13_cold_pixels", cold, filters.remove_spikes),
    ):
        image = load(f"{file}.tif")
        rows.append([name, measure(image), measure(mend(image)), ", ".join(gpuimg.analyze(image).defects)])
    rows.append(
        ["Spitzer stars", "", "", ", ".join(gpuimg.analyze(load("science/stars_spitzer.tif")).defects)]
    )
    print_table(["", "before", "after", "defects found"], rows)


def false_alarms(count: int | None) -> None:
    """On photographs with no defect. A repair's cost is on the green channel, with noise of sigma 10."""
    paths = sorted((data_folder() / "scenes").resolve().glob("*.webp"))
    paths = paths[:: max(len(paths) // (count or len(paths)), 1)][:count]
    reported: list[str] = []
    costs = []
    for number, path in enumerate(paths):
        picture = load(path)
        green = picture[..., 1] if picture.ndim == 3 else picture
        reported += gpuimg.analyze(picture).defects
        with open_frames(green, None, None) as (_, source):
            reported += ["mosaic"] * source.is_mosaic
        if number % _COSTED == _COSTED // 2:
            noisy = simulate.white_noise(green, 10)
            plain, *mended = (
                metrics.psnr(green, gpuimg.denoise(noisy, repair=r)) for r in ((), "spikes", "stripes")
            )
            costs.append(plain - np.array(mended))
    rows = [
        [name, reported.count(name), cost.mean(), cost.max(), np.count_nonzero(cost > 0.3)]
        for name, cost in zip(("spikes", "stripes"), np.transpose(costs), strict=False)
    ]
    header = [
        "",
        f"found in {len(paths)} photographs",
        f"mean cost in {len(costs)}, dB",
        "highest",
        "over 0.3",
    ]
    print_table(header, [*rows, ["mosaic", reported.count("mosaic"), "", "", ""]])
