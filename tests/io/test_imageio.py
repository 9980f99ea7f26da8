"""The formats that only imageio reads."""

import numpy as np
import pytest
from PIL import Image

from gpuimg import io


@pytest.mark.parametrize("suffix", [".tga", ".pcx", ".sgi", ".qoi", ".gif"])
def test_the_pixels_are_read_with_a_warning(tmp_path, random_pixels, suffix):
    Image.fromarray(random_pixels((12, 16, 3))).save(path := tmp_path / f"a{suffix}")
    with pytest.warns(UserWarning, match="through imageio, so its metadata is not kept"):
        image = io.read(path)
    with Image.open(path) as expected:
        np.testing.assert_array_equal(image.pixels, expected.convert("RGB"))


@pytest.mark.filterwarnings("ignore:.*imageio")
def test_an_animation_is_a_stack_whatever_its_name_and_is_refused_if_cut(tmp_path, random_pixels):
    first, *rest = map(Image.fromarray, frames := random_pixels((3, 40, 50)))
    first.save(path := tmp_path / "a.jpg", "GIF", save_all=True, append_images=rest)
    image = io.read(path)
    np.testing.assert_array_equal(image.pixels.reshape(3, 40, 50, -1)[..., 0], frames)
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(ValueError, match=r"a\.jpg: truncated or damaged image file"):
        io.read(path)


def test_text_is_no_video(tmp_path):
    (tmp_path / "a.txt").write_text("FFmpeg would draw this.\n" * 99)
    with pytest.raises(ValueError, match="this is text, not an image"):
        io.read(tmp_path / "a.txt")
