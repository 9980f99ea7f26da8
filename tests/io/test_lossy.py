"""A lossy file is coded again much as it was coded."""

import imagecodecs
import numpy as np
import pytest
from PIL import Image, JpegImagePlugin

from gpuimg import io, metrics, simulate

CLEAN = simulate.scene((128, 192))
NOISY = simulate.white_noise(CLEAN, 8)
FILTERED = ((CLEAN.astype(int) + NOISY) // 2).astype(np.uint8)


def source(path, quality):
    if path.suffix == ".heic":
        heif = pytest.importorskip("pillow_heif")
        heif.from_pillow(Image.fromarray(NOISY)).save(path, quality=quality, chroma=420)
    elif path.suffix == ".jxl":
        pytest.importorskip("OpenImageIO")
        path.write_bytes(imagecodecs.jpegxl_encode(NOISY, quality))
    else:
        Image.fromarray(NOISY).save(path, quality=quality)
    return io.read(path)


@pytest.mark.parametrize("subsampling", [0, 1, 2])
@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_keeps_its_tables_its_subsampling_and_its_scans(tmp_path, subsampling, progressive):
    Image.fromarray(NOISY).save(
        tmp_path / "a.jpg", quality=83, subsampling=subsampling, progressive=progressive
    )
    io.write(tmp_path / "b.jpg", FILTERED, like=io.read(tmp_path / "a.jpg"))
    with Image.open(tmp_path / "a.jpg") as old, Image.open(tmp_path / "b.jpg") as new:
        assert (new.quantization, JpegImagePlugin.get_sampling(new)) == (old.quantization, subsampling)
        assert bool(new.info.get("progressive")) == progressive


@pytest.mark.parametrize("suffix", [".webp", ".avif", ".heic", ".jxl"])
def test_the_others_keep_their_size_and_their_subsampling(tmp_path, suffix):
    old, new = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    image = source(old, 60 if suffix == ".heic" else 80)
    io.write(new, FILTERED, like=image)
    assert 0.8 < new.stat().st_size / old.stat().st_size < 1.2
    assert io.read(new)._coding.chroma == ("444" if suffix == ".jxl" else "420")


@pytest.mark.parametrize("suffix", [".jpg", ".webp", ".avif", ".heic", ".jxl"])
def test_a_quality_that_is_asked_for_is_obeyed(tmp_path, suffix):
    image, sizes, errors = source(tmp_path / f"a{suffix}", 60), [], []
    for quality in (20, 90):
        io.write(path := tmp_path / f"b{suffix}", FILTERED, like=image, encode_quality=quality)
        sizes.append(path.stat().st_size)
        errors.append(metrics.mse(FILTERED, io.read(path).pixels))
    assert sizes[1] > 2 * sizes[0] and errors[1] < errors[0]


@pytest.mark.parametrize("suffix", [".webp", ".jxl"])
def test_a_lossless_file_stays_lossless_and_100_makes_a_lossy_one_so(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    io.write(path, NOISY, like=source(path, 60), encode_quality=100)
    io.write(path, FILTERED, like=io.read(path))
    np.testing.assert_array_equal(io.read(path).pixels, FILTERED)


@pytest.mark.parametrize("quality", [0, 101, 7.5, "90", True])
def test_a_quality_is_a_whole_number_up_to_100(tmp_path, quality):
    with pytest.raises(ValueError, match="from 1 to 100"):
        io.write(tmp_path / "a.jpg", NOISY, encode_quality=quality)
