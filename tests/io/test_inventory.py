"""Each writer is sabotaged in turn. What it loses is named, and a file that is not whole gets no name."""

import json
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from gpuimg import io, simulate
from gpuimg.io import _inventory, formats

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SCENE = simulate.scene((32, 48))
MARK = "planted-value"
XMP = f'<x:xmpmeta xmlns:x="adobe:ns:meta/" x:Odd="{MARK}"/>'.encode()


def png(path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"odDy", MARK.encode())
    Image.fromarray(SCENE).save(path, pnginfo=chunks)
    return "the chunk odDy"


def tif(path):
    tifffile.imwrite(path, SCENE, extratags=[(65001, "s", 0, MARK)])
    return "the TIFF tags 65001"


def jpg(path):
    Image.fromarray(SCENE).save(path, extra=struct.pack(">HH", 0xFFE7, len(MARK) + 2) + MARK.encode())
    return "the APP7 segment"


def with_exif(path):
    exif = Image.Exif()
    exif[0xA430] = MARK
    like = io.ImageFile(SCENE, "", -1, exif=exif.tobytes()[6:])
    io.write(path, SCENE, like=like)
    return r"EXIF \(CameraOwnerName\)"


def with_xmp(path):
    io.write(path, SCENE, like=io.ImageFile(SCENE, "", -1, xmp=XMP))
    return "XMP"


def jp2(path):
    io.write(path, SCENE)
    path.write_bytes(path.read_bytes() + struct.pack(">I4s", len(MARK) + 8, b"oddy") + MARK.encode())
    return "the box oddy"


def fits(path):
    library = pytest.importorskip("astropy.io.fits")
    library.writeto(path, SCENE[..., 0], library.Header({"ODD": MARK}))
    return r"the FITS header.* \(ODD\)"


def nii(path):
    volume = pytest.importorskip("nibabel").Nifti1Image(SCENE, np.eye(4))
    volume.header["aux_file"] = MARK
    volume.to_filename(path)
    return r"the NIfTI header.* \(aux_file\)"


def zarr(path):
    pytest.importorskip("zarr").create_array(path, data=SCENE, attributes={"odd": MARK})
    return "the Zarr attributes odd"


def exr(path):
    library = pytest.importorskip("OpenEXR")
    header = {"compression": library.ZIP_COMPRESSION, "type": library.scanlineimage, "odd": MARK}
    library.File(header, {"RGB": SCENE.astype("f2")}).write(str(path))
    return "the attributes odd"


def mrc(path):
    with pytest.importorskip("mrcfile").new(path, SCENE[..., 0].astype("i2")) as made:
        made.add_label(MARK)
    return "MRC"


def video(path):
    av = pytest.importorskip("av")
    with av.open(path, "w") as output:
        output.metadata["title"] = MARK
        codec = "libvpx-vp9" if path.suffix == ".webm" else "libx264"
        stream = output.add_stream(codec, 25, width=48, height=32)
        for _ in range(3):
            output.mux(stream.encode(av.VideoFrame.from_ndarray(SCENE, "rgb24")))
        output.mux(stream.encode(None))
    return "the tags title"


MAKERS = {maker.__name__: maker for maker in (png, tif, jpg, jp2, fits, nii, zarr, exr, mrc)}
MAKERS |= {"webp": with_exif, "avif": with_xmp, "heic": with_exif, "jxl": with_xmp}
MAKERS |= dict.fromkeys(("mp4", "mov", "webm", "mkv", "avi"), video)
#: These have no room for an arbitrary property.
BARE = ("bmp", "pnm", "npy")


def sabotage(monkeypatch, path, *, before=lambda image: image, after=lambda data: data):
    """Make the writer of this file's format change the image that it gets, or the bytes that it wrote."""
    codec = formats.by_suffix(path).codec
    honest = codec.write

    def write(place, image, name):
        honest(place, before(image), name)
        if isinstance(place, Path):
            files = [*place.rglob("zarr.json"), *place.rglob(".z*")]
        else:
            place.flush()
            files = [Path(place.name)]
        for file in files:
            file.write_bytes(after(file.read_bytes()))

    monkeypatch.setattr(codec, "write", write)


@pytest.fixture(params=["decoded", "outline"])
def either_way(request, monkeypatch):
    """A large output is not decoded again."""
    if request.param == "outline":
        monkeypatch.setattr(_inventory, "_DECODED_BYTES", 0)


def test_every_writer_is_tried():
    tried = {formats.by_suffix(Path(f"a.{suffix}")) for suffix in (*MAKERS, *BARE)}
    assert tried == set(formats.written())


@pytest.mark.parametrize("suffix", MAKERS)
def test_a_planted_loss_is_named(tmp_path, monkeypatch, either_way, suffix):
    name = MAKERS[suffix](source := tmp_path / f"a.{suffix}")
    image = io.read(source)
    io.write(tmp_path / f"b.{suffix}", image.pixels, like=image)  # an honest writer keeps it
    sabotage(monkeypatch, source, after=lambda data: data.replace(MARK.encode(), MARK.upper().encode()))
    with pytest.warns(UserWarning, match=f"not kept in this .* file: .*{name}"):
        io.write(tmp_path / f"c.{suffix}", image.pixels, like=image)


@pytest.mark.parametrize(
    ("suffix", "change", "name"),
    [
        ("bmp", {"dpi": None}, "the resolution"),
        ("pnm", {"max_level": None}, "the maximum value"),
        ("npy", {"pixels": SCENE}, "the sample type uint16 .now uint8"),
    ],
)
def test_and_in_the_bare_formats(tmp_path, monkeypatch, suffix, change, name):
    deep = {"pixels": SCENE.astype("u2"), "max_level": 1023}
    like = replace(io.ImageFile(SCENE, "", -1), **({"dpi": (300, 300)} if suffix == "bmp" else deep))
    io.write(path := tmp_path / f"a.{suffix}", like.pixels, like=like)
    image = io.read(path)
    sabotage(monkeypatch, path, before=lambda image: replace(image, **change))
    with pytest.warns(UserWarning, match=name):
        io.write(path, image.pixels, like=image)


def narrower(image):
    columns = (slice(None),) * (len(image.stack_shape) + 1)
    return replace(image, pixels=image.pixels[(*columns, slice(2, None))], _native=None)


@pytest.mark.parametrize("fault", [{"before": narrower}, {"after": lambda data: data[: len(data) // 2]}])
@pytest.mark.parametrize("suffix", [*MAKERS, *BARE])
def test_a_file_that_is_not_whole_replaces_nothing(tmp_path, monkeypatch, either_way, suffix, fault):
    MAKERS.get(suffix, lambda path: io.write(path, SCENE))(path := tmp_path / f"a.{suffix}")
    image = io.read(path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    sabotage(monkeypatch, path, **fault)
    with pytest.raises(ValueError, match=r"discarded, since it (holds .* in place of|does not open)"):
        io.write(path, image.pixels, like=image)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == before


@pytest.mark.parametrize("suffix", ["tif", "mkv", "nii"])
def test_nor_does_one_that_lacks_a_frame(tmp_path, monkeypatch, either_way, suffix):
    sabotage(monkeypatch, path := tmp_path / f"a.{suffix}", before=lambda i: replace(i, pixels=i.pixels[1:]))
    with pytest.raises(ValueError, match="holds 4 x 48x32 grey in place of 5 x 48x32 grey"):
        io.write(path, np.stack([SCENE[..., 0]] * 5))
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["png", "webp", "jxl", "mkv"])
def test_or_its_alpha(tmp_path, monkeypatch, either_way, suffix):
    def opaque(image):
        return replace(image, pixels=image.pixels[..., :3], alpha=())

    sabotage(monkeypatch, path := tmp_path / f"a.{suffix}", before=opaque)
    with pytest.raises(ValueError, match="RGB in place of 1 x 48x32 RGB with alpha"):
        io.write(path, np.dstack([SCENE, SCENE[..., 0]]))


def test_what_the_caller_changed_is_no_loss(photo):
    image = io.read(path := photo())
    io.write(path, image.pixels, like=replace(image, exif=None, xmp=XMP, dpi=(72, 72)), history="by hand")


def test_metadata_that_cannot_be_listed_count_as_lost(tmp_path):
    zarr(path := tmp_path / "a.zarr")
    group = pytest.importorskip("zarr")
    io.write(store := tmp_path / "b.zarr", group.open_array(path)[:])
    (store / "notes").mkdir()
    (store / "notes/.zattrs").write_text(json.dumps({"a": 1})[:-1])
    image = io.read(store)
    with pytest.warns(UserWarning, match="too damaged to list"):
        io.write(tmp_path / "c.zarr", image.pixels, like=image)


@pytest.mark.parametrize("suffix", ["png", "avif", "jxl", "jp2"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_an_outline_raises_no_false_alarm(tmp_path, monkeypatch, random_pixels, suffix, channels, dtype):
    monkeypatch.setattr(_inventory, "_DECODED_BYTES", 0)
    pixels = random_pixels((16, 24, channels), dtype).squeeze() >> 6 * (dtype == "u2")
    like = io.ImageFile(pixels, "", -1 if channels > 1 else None, (channels - 1,) * (channels % 2 == 0))
    like = replace(like, max_level=1023) if dtype == "u2" and suffix == "avif" else like
    io.write(path := tmp_path / f"a.{suffix}", pixels, like=like)
    image = io.read(path)
    io.write(path, image.pixels, like=image)
