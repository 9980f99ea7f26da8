import base64
from html.parser import HTMLParser
from io import BytesIO

import numpy as np
import pytest
from PIL import Image

import gpuimg
from gpuimg import report, simulate
from gpuimg.io import ImageFile


class Page(HTMLParser):
    """A report as a browser reads it."""

    def __init__(self, image, name="image.png"):
        super().__init__()
        self.tags, self.text = [], []
        self.analysis = gpuimg.analyze(image.colours, channel_axis=image.channel_axis)
        self.feed(report.page([(name, report.section(image, self.analysis))] * 2))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)

    def picture(self, name):
        source = next(values["src"] for _, values in self.tags if values.get("alt") == name)
        return np.asarray(Image.open(BytesIO(base64.b64decode(source.split(",")[1])))).astype(int)


@pytest.fixture(scope="module")
def noisy():
    return simulate.white_noise(simulate.scene((96, 128)), 15)


def test_the_page_is_self_contained_and_names_stay_text(noisy):
    name = "</title><b onclick='x'>&amp;\".png"
    page = Page(ImageFile(noisy, "PNG", -1), name)
    assert name in page.text and page.analysis.verdict in page.text
    assert not any(tag in ("script", "link") or "onclick" in values for tag, values in page.tags)
    addresses = [values[key] for _, values in page.tags for key in ("src", "href") if key in values]
    assert addresses and all(address.startswith(("data:image/", "#")) for address in addresses)
    assert sum(tag == "td" for tag, _ in page.tags) == 2 * (64 + 16)  # the spectrum and the spots


def test_crops_show_the_pixels_the_result_and_their_difference(noisy):
    page = Page(ImageFile(noisy, "PNG", -1))
    before, after = page.picture("Before"), page.picture("After")
    np.testing.assert_array_equal(before, noisy)
    assert np.abs(after - gpuimg.denoise(noisy)).max() <= 1
    assert np.corrcoef(page.picture("Removed noise").ravel(), (before - after).ravel())[0, 1] > 0.99


def test_a_crop_of_a_large_image_is_what_denoise_gives_there():
    image = simulate.correlated_noise(simulate.scene((250, 700))[..., 1], 15)
    page = Page(ImageFile(image, "PNG"))
    before, after = page.picture("Before")[..., 0], page.picture("After")[..., 0]
    corners = np.lib.stride_tricks.sliding_window_view(image, 8, axis=1)
    ((top, left),) = np.argwhere((corners == before[0, :8]).all(axis=-1))
    assert np.abs(after - gpuimg.denoise(image)[top:, left:][: len(after), : len(after)]).max() <= 1


def test_pictures_are_as_displayed(noisy):
    page = Page(ImageFile(noisy[..., 0], "TIFF", orientation=6, min_is_white=True))
    np.testing.assert_array_equal(page.picture("Before")[..., 0], 255 - np.rot90(noisy[..., 0], -1))
    assert page.picture("The image").shape == page.picture("Informativity map").shape == (128, 96, 3)


def test_crops_find_the_detail_and_avoid_the_padding():
    image = np.full((200, 800), 100.0)
    image[:, 600:] += 50 * np.sin(np.arange(200) / 2)
    image = simulate.white_noise(image, 5).astype(np.uint8)
    image[:, :300] = 0
    page = Page(ImageFile(image, "PNG"))
    assert page.picture("Before").std() > 30
    page.tags.reverse()
    assert np.median(page.picture("Before")) == pytest.approx(100, abs=3)


@pytest.mark.parametrize(
    ("make", "remark"),
    [
        (lambda x: ImageFile(x.astype(np.uint16) * 4, "PNG", -1), "Stretched"),
        (lambda x: ImageFile(x[..., 0] * np.float32(1e-12), "TIFF"), "Stretched"),
        (lambda x: ImageFile(np.where(x > 230, np.nan, x), "TIFF", -1), "no-data"),
        (lambda x: ImageFile(x, "TIFF", -1, nodata=255), "no-data"),
        (lambda x: ImageFile(np.moveaxis(x, -1, 0), "TIFF"), "middle page"),
        (lambda x: ImageFile(np.dstack([x, x[::-1]]), "TIFF", -1), "first three bands"),
        (lambda x: ImageFile(x[..., :2], "TIFF", -1), "first band"),
        (lambda x: ImageFile(np.dstack([x, x[::-1, :, 0] // 4]), "TIFF", -1, cmyk=True), "CMYK"),
        (lambda x: ImageFile(np.dstack([x, x[..., 0]]), "PNG", -1, alpha=(3,)), "RGB with alpha"),
        (lambda x: ImageFile(x[..., 0] > 128, "PNG"), "bool"),
    ],
)
def test_every_kind_of_image_gets_a_visible_picture(noisy, make, remark):
    page = Page(make(noisy))
    assert remark in "".join(page.text)
    assert page.picture("Before").std() > 20


def test_a_blank_image_gets_a_page():
    page = Page(ImageFile(np.full((64, 64), 7.0), "TIFF"))
    assert np.ptp(page.picture("Removed noise")) == 0
