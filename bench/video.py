"""Video against ffmpeg's filters, each tuned on each clip: ``python -m bench.video FOLDER [--speed]``.

`bench.video_clips` says which clips the folder must hold. The command ``ffmpeg`` must be installed.
Every figure is from the filtered planes, before any encoder.
"""

import argparse
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import av
import numpy as np

import gpuimg
from gpuimg.io._video import writer

from . import video_clips as clips
from .common import data_folder, print_table

QUALITIES = ("fast", "balanced", "best")

#: Each peer's options for a strength, and the strength at which its tuning starts.
PEERS: dict[str, tuple[Callable[[float], str], float]] = {
    "nlmeans": (lambda s: f"nlmeans=s={min(max(s, 1), 30):.2f}", 5),
    "hqdn3d": (lambda s: f"hqdn3d={s:.2f}:{s:.2f}:{1.5 * s:.2f}:{1.5 * s:.2f}", 12),
    "atadenoise": (
        lambda s: (
            "atadenoise=" + ":".join(f"{n}a={min(s / 255, 0.3):.4f}:{n}b={min(s / 60, 5):.4f}" for n in "012")
        ),
        22,
    ),
}
_STEP = 2**0.35  # between the strengths that are tried


class _CaughtError(Exception):
    """Stops a writer before it encodes."""


def psnr(truth: np.ndarray, frames: np.ndarray) -> float:
    """Over all the samples of the three planes."""
    return float(10 * np.log10(255**2 / np.mean((frames - truth.astype(np.float32)) ** 2)))


def flicker(truth: np.ndarray, frames: np.ndarray) -> float:
    """The RMS change of luma's error from one frame to the next, in 8-bit levels."""
    error = (frames - truth.astype(np.float32))[:, : truth.shape[1] * 2 // 3]
    return float(np.sqrt(np.mean(np.diff(error, axis=0) ** 2)))


def by_ffmpeg(path: Path, graph: str) -> tuple[np.ndarray, float]:
    """The filtered frames, and the CPU seconds with decoding."""
    with av.open(str(path)) as video:
        stream = video.streams.video[0]
        shape, layout = (-1, stream.height * 3 // 2, stream.width), stream.format.name
    command = [
        "ffmpeg",
        "-v",
        "error",
        "-threads",
        "1",
        "-filter_threads",
        "1",
        "-i",
        str(path),
        "-vf",
        graph,
    ]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output = ["-vsync", "0", "-f", "rawvideo", "-pix_fmt", layout, "-"]
    frames = subprocess.run([*command, *output], check=True, capture_output=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.frombuffer(frames, np.uint8).reshape(shape), sum(after[:2]) - sum(before[:2])


def by_gpuimg(path: Path, **options: object) -> tuple[np.ndarray, float]:
    """The same from `denoise_file`, blind. The frames are caught on their way to the encoder."""
    frames, seconds, original = [], [], writer._frames

    def caught(*arguments: object) -> list[av.VideoFrame]:
        frames.extend(original(*arguments))
        seconds.append(time.process_time() - start)
        raise _CaughtError

    with tempfile.TemporaryDirectory() as folder, patch.object(writer, "_frames", caught):
        start = time.process_time()
        try:  # with a quality, a clip from which nothing is removed is not just copied
            gpuimg.denoise_file(path, Path(folder, "clean.mkv"), encode_quality=100, **options)
        except _CaughtError:
            return np.array([frame.to_ndarray() for frame in frames]), seconds[0]
    raise AssertionError("no frame was written")


def tuned(path: Path, truth: np.ndarray, peer: str) -> tuple[np.ndarray, float]:
    """With the strength that is best for luma and, apart from that, the one that is best for chroma."""
    graph, first = PEERS[peer]
    run = cache(lambda step: by_ffmpeg(path, graph(first * _STEP**step)))

    def best(rows: slice) -> np.ndarray:
        step = 0
        for direction in (1, -1):
            while psnr(truth[:, rows], run(step + direction)[0][:, rows]) > psnr(
                truth[:, rows], run(step)[0][:, rows]
            ):
                step += direction
        return run(step)[0][:, rows]

    height = truth.shape[1] * 2 // 3
    return np.concatenate([best(slice(height)), best(slice(height, None))], axis=1), run(0)[1]


def quality(folder: Path, chosen: tuple[clips.Clip, ...], qualities: tuple[str, ...]) -> None:
    names, figures = [*PEERS, *qualities], []
    for clip in chosen:
        truth_path, path = clips.prepared(clip, folder)
        truth = clips.read(truth_path)
        if not figures:  # compile
            for name in qualities:
                by_gpuimg(path, quality=name)
        calls = [partial(tuned, path, truth, peer) for peer in PEERS]
        calls += [partial(by_gpuimg, path, quality=name) for name in qualities]
        results = [(clips.read(path), 0.0), *(call() for call in calls)]
        figures.append(
            [(psnr(truth, frames), flicker(truth, frames), seconds) for frames, seconds in results]
        )
    table = np.array(figures)
    lead = table[:, -len(qualities) :, 0] - table[:, 1 : 1 + len(PEERS), 0].max(axis=1, keepdims=True)
    rows = [[clip.name, *row] for clip, row in zip(chosen, table[..., 0], strict=True)]
    means = zip(("mean", "flicker", "CPU seconds"), table.mean(axis=0).T, strict=True)
    rows += [[label, *row] for label, row in means]
    rows.append(["lead over the best peer", *[""] * (1 + len(PEERS)), *lead.mean(axis=0)])
    print_table(["dB", "noisy", *names], rows)


def speed() -> None:
    """On a phone's 1080p clip, played forwards and backwards to make 44 frames, with its noise."""
    with av.open(str(data_folder() / "fields/dark_phone.mp4")) as video:
        frames = np.array([frame.to_ndarray() for frame in video.decode(video=0)])
    frames = np.concatenate([frames[1:], frames[-2::-1]] * 2)
    noise = np.random.default_rng(0).integers(-8, 9, frames.shape, np.int16)
    with tempfile.TemporaryDirectory() as folder:
        clips.write(
            path := Path(folder, "noisy.mp4"), (frames + noise).clip(0, 255).astype(np.uint8), "libx264", 23
        )
        peer, rows = by_ffmpeg(path, "trim=end_frame=6,nlmeans")[1] / 6, []
        for name in QUALITIES[:2]:
            by_gpuimg(path, quality=name, crop=(0, 0, 64, 64), frames=(0, 2))  # compile
            own = by_gpuimg(path, quality=name)[1] / len(frames)
            rows.append([name, own, peer, own / peer])
    print_table(["CPU seconds a 1080p frame", "gpuimg", "nlmeans", "ratio"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="of the clips")
    parser.add_argument(
        "--development", action="store_true", help="use the clips that the rules were chosen on"
    )
    parser.add_argument("--quality", choices=QUALITIES, nargs="+", default=QUALITIES)
    parser.add_argument("--speed", action="store_true", help="time a 1080p clip")
    arguments = parser.parse_args()
    os.environ["GPUIMG_THREADS"] = "1"
    with gpuimg.use_backend("cpu"):
        if arguments.folder:
            chosen = clips.DEVELOPMENT if arguments.development else clips.HELD_OUT
            quality(arguments.folder, chosen, tuple(arguments.quality))
        if arguments.speed:
            speed()


if __name__ == "__main__":
    main()
