"""Real clips for `bench.video`, with simulated sensor noise and real encoders.

The clips are not part of the project. Put these files in one folder:

- from Debian's ``opencv-doc`` (OpenCV's samples): Megamind.avi, vtest.avi, box.mp4 and cup.mp4 (gzipped);
- from Debian's ``python3-imageio``: cockatoo.mp4 and realshort.mp4;
- from the GitHub repository intel-iot-devkit/sample-videos: bottle-detection.mp4, car-detection.mp4,
  one-by-one-person-detection.mp4 and asl_gestures/walk.mkv.
"""

from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from scipy import ndimage

LENGTH, WIDTH, HEIGHT = 20, 320, 192


class Clip(NamedTuple):
    file: str
    first: int
    """The frame at which it starts."""
    sigma: float
    """Of the noise in luma at mid grey."""
    grain: float
    """The width of the blur that correlates the noise, in pixels, as demosaicing does."""
    encoder: str
    rate_factor: int

    @property
    def name(self) -> str:
        return f"{Path(self.file).stem.split('-')[0]}, {self.encoder} {self.rate_factor or ''}".strip()


#: The estimator's rules for video were chosen on the first, and not on the second.
DEVELOPMENT = (
    Clip("box.mp4", 40, 7, 0.5, "libx264", 18),
    Clip("box.mp4", 140, 7, 0, "libx265", 23),
    Clip("cockatoo.mp4", 40, 6, 0.6, "libx264", 23),
    Clip("cockatoo.mp4", 140, 10, 0.5, "libx265", 28),
    Clip("vtest.avi", 40, 10, 0.5, "libx264", 28),
    Clip("vtest.avi", 240, 6, 0, "libx264", 23),
    Clip("realshort.mp4", 8, 6, 0.6, "libx265", 18),
    Clip("realshort.mp4", 0, 6, 0.5, "ffv1", 0),
)
HELD_OUT = (
    Clip("Megamind.avi", 88, 7, 0.5, "libx264", 23),
    Clip("bottle-detection.mp4", 40, 6, 0.6, "libx264", 18),
    Clip("car-detection.mp4", 70, 8, 0.5, "libx265", 23),
    Clip("cup.mp4", 40, 10, 0.6, "libx264", 28),
    Clip("one-by-one-person-detection.mp4", 125, 6, 0, "libx265", 18),
    Clip("walk.mkv", 30, 10, 0.6, "libx265", 28),
    Clip("walk.mkv", 10, 6, 0.5, "ffv1", 0),
)


def read(path: Path) -> np.ndarray:
    """(frames, height * 3 / 2, width): each frame's 4:2:0 planes, one after another."""
    with av.open(str(path)) as video:
        return np.array([frame.to_ndarray(format="yuv420p") for frame in video.decode(video=0)])


def write(path: Path, frames: np.ndarray, encoder: str = "ffv1", rate_factor: int = 0) -> None:
    options = {"crf": str(rate_factor), "x265-params": "log-level=none:pools=none", "threads": "1"}
    with av.open(str(path), "w") as video:
        stream = video.add_stream(encoder, 25, options if rate_factor else {})
        stream.height, stream.width = frames.shape[1] * 2 // 3, frames.shape[2]
        for planes in frames:
            video.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
        video.mux(stream.encode(None))


def truth_of(clip: Clip, folder: Path) -> np.ndarray:
    """Reduced in size, which takes away most of its own noise and coding errors."""
    with av.open(str(folder / clip.file)) as video:
        frames = islice(video.decode(video=0), clip.first, clip.first + LENGTH)
        small = (frame.reformat(WIDTH, HEIGHT, "yuv420p", interpolation="AREA") for frame in frames)
        return np.array([frame.to_ndarray() for frame in small])


def with_noise(truth: np.ndarray, clip: Clip) -> np.ndarray:
    """Luma's noise grows with the brightness. Chroma has 0.6 of its level."""
    noise = np.random.default_rng(clip.first).normal(size=truth.shape)
    for plane in np.split(noise.reshape(len(truth), -1), [WIDTH * HEIGHT, WIDTH * HEIGHT * 5 // 4], axis=1):
        side = WIDTH if plane.shape[1] == WIDTH * HEIGHT else WIDTH // 2
        blurred = ndimage.gaussian_filter(plane.reshape(len(plane), -1, side), (0, clip.grain, clip.grain))
        plane[...] = blurred.reshape(plane.shape) / blurred.std()
    noise[:, :HEIGHT] *= np.sqrt(0.5 + truth[:, :HEIGHT] / 256)
    noise[:, HEIGHT:] *= 0.6
    return (truth + clip.sigma * noise).round().clip(0, 255).astype(np.uint8)


def prepared(clip: Clip, folder: Path) -> tuple[Path, Path]:
    """The files of the truth and of the noisy, encoded clip. They are made once, beside the sources."""
    stem = folder / "prepared" / "_".join(map(str, clip)).replace(".", "-")
    truth, noisy = Path(f"{stem}_truth.mkv"), Path(f"{stem}.mkv")
    if not noisy.exists():
        stem.parent.mkdir(exist_ok=True)
        write(truth, frames := truth_of(clip, folder))
        write(noisy, with_noise(frames, clip), clip.encoder, clip.rate_factor)
    return truth, noisy
