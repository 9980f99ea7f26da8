"""Images to measure, and the forms that callers hand them over in."""

import numpy as np

from gpuimg import metrics

WINDOWS = {"mse": 1, "psnr": 1, "psnr_hvs": 8, "psnr_hvs_m": 8, "ssim": 11, "uiqi": 8}


def pair(shape, dtype=np.uint8, seed=0):
    """A texture from 20 to 219, and the same with errors of up to 20."""
    rng = np.random.default_rng(seed)
    reference = rng.uniform(20, 220, shape)
    return reference.astype(dtype), (reference + rng.uniform(-20, 20, shape)).astype(dtype)


def measure(name, reference, image, data_range=255, **options):
    """Any metric by name, with the range if it takes one."""
    if name not in ("mse", "uiqi", "uiqi_map"):
        options["data_range"] = data_range
    return getattr(metrics, name)(reference, image, **options)


def _read_only(array):
    return np.broadcast_to(array.copy(), array.shape)


def _unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


LAYOUTS = {
    "fortran": np.asfortranarray,
    "reversed": lambda array: array[::-1, ::-1].copy()[::-1, ::-1],
    "every other": lambda array: array.repeat(2, axis=1)[:, ::2],
    "other byte order": lambda array: array.astype(array.dtype.newbyteorder()),
    "read-only": _read_only,
    "unaligned": _unaligned,
}
