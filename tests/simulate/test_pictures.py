import numpy as np
import pytest

from gpuimg import noise, simulate


@pytest.mark.parametrize("draw", [simulate.scene, simulate.two_blobs, simulate.square, simulate.phantom])
def test_any_shape_is_drawn_and_a_bad_one_refused(draw):
    for shape in [(1, 1), (2, 40), (40, 3)]:
        picture = draw(shape)
        assert picture.shape[:2] == shape and np.isfinite(picture).all()
    for shape in [64, (0, 5), (4, 4, 3)]:
        with pytest.raises(ValueError, match=r"shape|height"):
            draw(shape)


@pytest.mark.parametrize("draw", [simulate.scene, simulate.phantom])
def test_pictures_follow_the_seed(draw):
    assert (draw((48, 64)) == draw((48, 64), rng=0)).all()
    assert (draw((48, 64)) != draw((48, 64), rng=1)).any()


def test_the_scene_has_contrast_no_noise_and_room_for_some():
    scene = simulate.scene()
    assert scene.dtype == np.uint8 and scene.min() >= 14 and scene.max() <= 240 and scene.std() > 40
    assert noise.estimate_sigma(scene).max() < 0.5


def test_blobs_have_their_width_and_separation():
    row = simulate.two_blobs((9, 100), width=4, separation=50)[4]
    assert row[[25, 29, 50, 75]] == pytest.approx([255, 255 * np.exp(-0.5), 0, 255], abs=1e-3)


@pytest.mark.parametrize(("outline", "area"), [(None, 400), (1, 76), (3, 204), (50, 400)])
def test_the_square_has_its_area(outline, area):
    assert (simulate.square((40, 60), outline=outline) == 0).sum() == area


@pytest.mark.parametrize("pattern", ["shapes", "islands", "bars"])
@pytest.mark.parametrize("levels", [(0, 1.0, 1.3), (-1, 1), range(8)])
def test_a_phantom_holds_its_levels_in_like_shares(pattern, levels):
    values, areas = np.unique(
        simulate.phantom((200, 256), levels=levels, pattern=pattern), return_counts=True
    )
    assert values.tolist() == list(levels) and areas.max() < 2 * areas.min()


@pytest.mark.parametrize(
    "option", [{"levels": [1]}, {"levels": [0, np.nan]}, {"pattern": "dots"}, {"proportions": (1, 1)}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        simulate.phantom(**option)
