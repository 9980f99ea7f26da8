import numpy as np
import pytest
from PIL import ExifTags, Image, ImageCms


@pytest.fixture
def random_pixels():
    """Makes arrays that use the whole range of their dtype."""
    rng = np.random.default_rng(0)

    def make(shape, dtype=np.uint8):
        dtype = np.dtype(dtype)
        if dtype.kind in "iu":
            return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)
        return rng.random(shape) < 0.5 if dtype.kind == "b" else rng.normal(size=shape).astype(dtype)

    return make


@pytest.fixture
def photo(tmp_path):
    """Makes a JPEG as a camera would, with a profile, a resolution, EXIF, GPS and XMP."""

    def make(orientation=1):
        exif = Image.Exif()
        exif.update({ExifTags.Base.Orientation: orientation, ExifTags.Base.Make: "Acme"})
        exif[ExifTags.IFD.Exif] = {ExifTags.Base.ISOSpeedRatings: 6400, ExifTags.Base.LensModel: "50 mm"}
        exif[ExifTags.IFD.GPSInfo] = {
            ExifTags.GPS.GPSLatitudeRef: "N",
            ExifTags.GPS.GPSLatitude: (50.0, 1.0, 2.5),
        }
        rows, columns = np.mgrid[:24, :40]
        pixels = np.dstack([rows * 10, columns * 6, rows + columns]).astype(np.uint8)
        path = tmp_path / "photo.jpg"
        Image.fromarray(pixels).save(
            path,
            exif=exif,
            icc_profile=ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(),
            xmp=b'<x:xmpmeta tiff:Orientation="%d" xmp:Rating="5"/>' % orientation,
            dpi=(300, 300),
            comment="a comment",
        )
        return path

    return make
