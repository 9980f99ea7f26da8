"""Other denoisers, each from a uint8 image to a uint8 image, on a chosen number of threads."""

import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import bm3d as bm3d_package
import cv2
import numpy as np
from skimage.restoration import denoise_wavelet
from threadpoolctl import threadpool_limits

from gpuimg.backend.threads import thread_count
from gpuimg.kernels.dct import dct_matrix


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Hold gpuimg and its peers to the same number of threads."""
    before = thread_count()
    os.environ["GPUIMG_THREADS"] = str(count)
    cv2.setNumThreads(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        os.environ["GPUIMG_THREADS"] = str(before)
        cv2.setNumThreads(before)


def _to_bytes(image: np.ndarray) -> np.ndarray:
    return image.round().clip(0, 255).astype(np.uint8)


def wavelet(image: np.ndarray) -> np.ndarray:
    """scikit-image's BayesShrink, which is blind."""
    colour = image.ndim == 3
    return _to_bytes(255 * denoise_wavelet(image, channel_axis=-1 if colour else None, convert2ycbcr=colour))


def non_local_means(image: np.ndarray, sigma: float) -> np.ndarray:
    """OpenCV's, with its default windows."""
    if image.ndim == 2:
        return cv2.fastNlMeansDenoising(image, h=sigma)
    bgr = np.ascontiguousarray(image[..., ::-1])
    return cv2.fastNlMeansDenoisingColored(bgr, h=0.6 * sigma, hColor=sigma)[..., ::-1]


def bm3d(image: np.ndarray, sigma: float) -> np.ndarray:
    profile = bm3d_package.BM3DProfile()
    profile.num_threads = thread_count()
    method = bm3d_package.bm3d if image.ndim == 2 else bm3d_package.bm3d_rgb
    return _to_bytes(255 * method(image / 255, sigma / 255, profile))


def has_bm3dcpu() -> bool:
    if find_spec("vapoursynth") is None:
        return False
    import vapoursynth

    return hasattr(vapoursynth.core, "bm3dcpu")


def bm3dcpu(image: np.ndarray, sigma: float, step: int) -> tuple[np.ndarray, float]:
    """VapourSynth's BM3D on an RGB image's orthonormal opponent planes, and the seconds of that alone."""
    import vapoursynth

    core, (height, width, _) = vapoursynth.core, image.shape
    core.num_threads = thread_count()
    planes = np.einsum("pc,yxc->pyx", dct_matrix(3), image / 255)
    blank = core.std.BlankClip(width=width, height=height, format=vapoursynth.YUV444PS, length=1)
    frame = blank.get_frame(0).copy()
    for index, plane in enumerate(planes):
        np.asarray(frame[index])[...] = plane
    noisy, cleaned = core.std.ModifyFrame(blank, blank, lambda n, f: frame), None
    for _ in range(2):
        cleaned = core.bm3dcpu.BM3D(noisy, ref=cleaned, sigma=[sigma] * 3, block_step=step, chroma=True)
    start = time.perf_counter()
    result = cleaned.get_frame(0)
    seconds = time.perf_counter() - start
    return _to_bytes(255 * np.einsum("pc,pyx->yxc", dct_matrix(3), [result[p] for p in range(3)])), seconds


def opencv_dct(image: np.ndarray, sigma: float) -> np.ndarray:
    cleaned = np.empty_like(image)
    cv2.xphoto.dctDenoising(image, cleaned, sigma, 8)
    return cleaned


def dctdnoiz(image: np.ndarray, sigma: float, frames: int = 2) -> tuple[np.ndarray, float]:
    """ffmpeg's result for an RGB image, and its seconds a frame less those of the same run with no filter."""
    if shutil.which("ffmpeg") is None:
        raise SystemExit("ffmpeg was not found; install it, as with `apt-get install ffmpeg`")
    with TemporaryDirectory() as folder:
        source, target = Path(folder, "in.rgb"), Path(folder, "out.rgb")
        source.write_bytes(image.tobytes() * frames)
        raw, count = ["-f", "rawvideo", "-pix_fmt", "rgb24"], str(thread_count())
        reading = [*raw, "-s", f"{image.shape[1]}x{image.shape[0]}", "-i", str(source)]

        def run(name: str) -> float:
            start = time.perf_counter()
            options = ["-v", "error", "-y", "-threads", count, "-filter_threads", count]
            subprocess.run(["ffmpeg", *options, *reading, "-vf", name, *raw, str(target)], check=True)
            return time.perf_counter() - start

        overhead = min(run("null"), run("null"))
        seconds = run(f"dctdnoiz=sigma={sigma}:n=3") - overhead
        return np.fromfile(target, np.uint8, image.size).reshape(image.shape), seconds / frames
