"""Every public array function gives on the cuda backend what it gives on numpy."""

import dataclasses
import inspect
from functools import cache
from types import ModuleType

import numpy as np
import pytest

import gpuimg
from gpuimg import filters, levels, metrics, noise, simulate, transforms
from gpuimg.backend.arrays import on_device, to_host
from gpuimg.kernels import cells, residual
from gpuimg.noise._survey import Survey

# A tolerance is the root-mean-square difference allowed, as a share of the result's root mean square.
EXACT = 0
ROUNDING = 1e-5
DECISIONS = 1e-3  # rounding decides the few coefficients that lie on a threshold, or blocks that tie in rank

# The grid of pixels that a frame's centre is taken from, in bytes for each of three channels or more.
# A mask of a 101x123 image is larger.
LARGEST_DOWNLOAD = 32 * 32 * 4
# The networks of the audit and of the noise map run on the host, on a row of these many bytes for each cell.
# So does the estimator's survey of the cells, and its test of the values in a bounded number of blocks.
CELL_ROWS = 4 * residual.WIDTH, 4 * cells.POWERS.stop, 8 * (len(Survey._fields) - 1), 4 * 8 * 8


@cache
def image(name):
    with gpuimg.use_backend("numpy"):
        clean = simulate.scene((101, 123))
        noisy = simulate.white_noise(clean, 10)
        shapes = simulate.phantom((101, 123), levels=(0, 100, 200)).astype(np.float32)
        gaps = noisy.astype(np.float32)
        gaps[20:31, 40:47], gaps[70, 5, 1] = np.nan, np.inf
        defects = noisy[..., 1] + 9 * np.sin(np.arange(123, dtype=np.float32) ** 2)
        defects[5::13, 7::11] += 200
        field = np.random.default_rng(0).standard_normal(clean.shape[:2])
        bands = clean[:88, :24] @ np.abs(np.cos(np.arange(48, dtype=np.float32))).reshape(3, 16)
        return {
            "stack": simulate.white_noise(np.stack([clean[:88, n : n + 32, 1] for n in range(3)], -1), 10),
            "cube": simulate.white_noise(bands, 10, channel_axis=-1),
            "mosaic": noisy[..., 1] * np.tile(np.float32([[0.5, 1], [1, 0.7]]), (51, 62))[:101, :123],
            "defects": defects,
            "uneven": np.float32(clean[..., 1] + np.linspace(3, 30, 123) * field),
            "clean": clean,
            "noisy": noisy,
            "camera": simulate.camera_noise(clean, 10),
            "photons": simulate.signal_dependent_noise(clean.astype(np.float32), gain=2),
            "grey": noisy[..., 1].astype(np.float32),
            "gaps": gaps,
            "blocks": noisy[:96, :120].astype(np.float32),
            "two levels": simulate.white_noise(shapes.clip(0, 100), 20),
            "three levels": simulate.white_noise(shapes, 20),
            "labels": (shapes / 100).astype(np.int8),
            "other labels": (shapes[::-1] / 100).astype(np.int8),
        }[name]


def case(function, *images, within=ROUNDING, **options):
    words = [function.__name__, images[-1], *(f"{key}={value}" for key, value in options.items())]
    return pytest.param(function, images, options, within, id=" ".join(words))


CASES = [
    case(gpuimg.denoise, "noisy", within=DECISIONS),
    case(gpuimg.denoise, "photons", within=DECISIONS),
    case(gpuimg.denoise, "gaps", quality="fast", within=DECISIONS),
    case(gpuimg.denoise, "grey", quality="best", noise=10, within=DECISIONS),
    case(gpuimg.denoise, "camera", quality="best", within=DECISIONS),
    case(gpuimg.denoise, "camera", quality="learned", within=DECISIONS),
    case(gpuimg.denoise, "stack", stack_axis=-1, within=DECISIONS),
    case(gpuimg.denoise, "cube", channel_axis=-1, within=DECISIONS),
    case(gpuimg.denoise, "mosaic", within=DECISIONS),
    case(filters.remove_spikes, "defects"),
    case(filters.remove_stripes, "defects", within=DECISIONS),
    case(gpuimg.denoise, "uneven", within=DECISIONS),
    case(gpuimg.audit, "gaps", "clean", within=DECISIONS),
    case(gpuimg.analyze, "camera", within=DECISIONS),
    case(gpuimg.estimate_noise, "photons", within=DECISIONS),
    case(transforms.block_dct, "blocks"),
    case(transforms.block_idct, "blocks"),
    case(noise.local_variance, "gaps"),
    case(noise.informativity, "noisy"),
    case(noise.complexity, "noisy", within=DECISIONS),
    case(noise.estimate_spectrum, "camera", within=DECISIONS),
    *(
        case(noise.estimate_sigma, name, method=method, within=DECISIONS)
        for method in ("dct", "informativity", "median")
        for name in ("noisy", "gaps")
    ),
    case(filters.dct_filter, "grey", sigma=10, within=DECISIONS),
    case(filters.dct_filter, "gaps", sigma=10, step=3, joint_channels=True, within=DECISIONS),
    case(filters.surrogate_filter, "grey", surrogates=8, within=DECISIONS),
    case(filters.multiplied_estimates, "grey", partitions=5),
    *(case(levels.restore_binary, "two levels", method=m, within=DECISIONS) for m in ("auto", "residual")),
    *(case(levels.restore_levels, "three levels", method=m, within=DECISIONS) for m in ("auto", "fragments")),
    case(levels.level_errors, "labels", "other labels", within=EXACT),
    *(
        case(getattr(metrics, name), "clean", "noisy")
        for name in ("mse", "psnr", "psnr_hvs", "psnr_hvs_m", "ssim", "uiqi", "uiqi_map")
    ),
    case(metrics.ssim, "clean", "gaps", data_range=255),
    case(metrics.luma, "noisy", within=EXACT),
    case(simulate.white_noise, "grey", sigma=5),
    case(simulate.correlated_noise, "grey", sigma=5),
    case(simulate.signal_dependent_noise, "grey", gain=1, sigma=2, speckle=0.1),
    case(simulate.camera_noise, "blocks", sigma=5),
]

TAKE_NO_IMAGE = {
    *(gpuimg.get_backend, gpuimg.use_backend, gpuimg.io.read, gpuimg.io.write),
    *(gpuimg.denoise_file, gpuimg.io.read_lazily),
    *(simulate.scene, simulate.phantom, simulate.square, simulate.two_blobs),
}


def public_functions(module):
    for member in (getattr(module, name) for name in module.__all__):
        if isinstance(member, ModuleType):
            yield from public_functions(member)
        elif callable(member) and not inspect.isclass(member):
            yield member


def parts(result):
    """A result of any public type as a flat list."""
    if isinstance(result, gpuimg.NoiseModel):
        return [result.sigma, result.spectrum, result.is_white, result.is_signal_dependent]
    if dataclasses.is_dataclass(result):
        result = tuple(vars(result).values())
    return [part for item in result for part in parts(item)] if isinstance(result, tuple) else [result]


def assert_agree(result, expected, tolerance):
    for got, wanted in zip(map(to_host, parts(result)), map(np.asarray, parts(expected)), strict=True):
        assert (got.shape, got.dtype) == (wanted.shape, wanted.dtype)
        if wanted.dtype.kind in "bU":
            np.testing.assert_array_equal(got, wanted)
            continue
        finite = np.isfinite(wanted)
        np.testing.assert_array_equal(got[~finite], wanted[~finite])
        got, wanted = got[finite].astype(float), wanted[finite].astype(float)
        assert np.linalg.norm(got - wanted) <= tolerance * np.linalg.norm(wanted)


def test_no_public_function_is_missing_from_the_cases():
    assert set(public_functions(gpuimg)) == {case.values[0] for case in CASES} | TAKE_NO_IMAGE


@pytest.mark.parametrize(("function", "names", "options", "tolerance"), CASES)
def test_agrees_with_numpy(cuda, function, names, options, tolerance):
    images = [image(name) for name in names]
    with gpuimg.use_backend("numpy"):
        expected = function(*images, **options)

    from_host = function(*images, **options)
    assert list(map(type, parts(from_host))) == list(map(type, parts(expected)))
    assert_agree(from_host, expected, tolerance)

    arrays = [cuda.xp.asarray(pixels) for pixels in images]
    from_device = function(*arrays, **options)
    is_image = [np.shape(part)[:1] > (80,) for part in parts(expected)]
    assert list(map(on_device, parts(from_device))) == is_image
    assert_agree(from_device, expected, tolerance)
    assert_agree(tuple(arrays), tuple(images), EXACT)


@pytest.mark.parametrize(("function", "names", "options", "tolerance"), CASES)
def test_stays_on_its_device_and_stream(log, xp, function, names, options, tolerance):
    with xp.cuda.Device(1):  # CuPy refuses work on an array of another device than the current one
        arrays, stream = [xp.asarray(image(name)) for name in names], xp.cuda.Stream()
        stream.use()
    log.reset()
    try:
        result = function(*arrays, **options)
    finally:
        with xp.cuda.Device(1):
            xp.cuda.Stream.null.use()
    assert {part.device.id for part in parts(result) if on_device(part)} <= {1}
    others = [size for size in log.downloads if all(size % row for row in CELL_ROWS)]
    assert max(others, default=0) <= LARGEST_DOWNLOAD * max([3, *arrays[0].shape[2:]])
    assert {used for _, used in log.timeline} == {stream.ptr}
