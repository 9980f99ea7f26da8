"""Video is measured along its tracks, and filtered in its own planes, shot by shot."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import ndimage

import gpuimg
from gpuimg.cli._commands import main
from gpuimg.files._shots import shots

av = pytest.importorskip("av")
pytestmark = pytest.mark.filterwarnings("ignore:.*analyze says")

HEIGHT, WIDTH = 96, 128


def panning(length=12, seed=0):
    """Luma with plain areas and edges, moving two pixels a frame."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(HEIGHT, WIDTH + 2 * length)), 9)
    scene = ndimage.gaussian_filter(110 + 15 * field / field.std() + 50 * (field > 0), 1)
    return np.stack([scene[:, 2 * t :][:, :WIDTH] for t in range(length)])


def noisy(luma, sigma):
    return luma + sigma * np.random.default_rng(1).normal(size=luma.shape)


def encode(path, luma, codec="ffv1", rate=30, **options):
    planes = np.pad(luma, ((0, 0), (0, HEIGHT // 2), (0, 0)), constant_values=128).round().clip(0, 255)
    with av.open(str(path), "w") as video:
        stream = video.add_stream(codec, rate, {"x265-params": "log-level=none", **options})
        stream.height, stream.width = HEIGHT, WIDTH
        for frame in planes.astype(np.uint8):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "yuv420p")))
        video.mux(stream.encode(None))
    return path


def luma_of(path):
    with av.open(str(path)) as video:
        return np.array([frame.to_ndarray()[: frame.height] for frame in video.decode(video=0)], float)


def cleaned(source, **options):
    target = source.with_stem("clean")
    gpuimg.denoise_file(source, target, force=True, **{"quality": "fast"} | options)
    return target


def gain(truth, before, after, frames=slice(None)):
    errors = [np.mean((luma_of(path) - truth)[frames] ** 2) for path in (before, after)]
    return 10 * np.log10(errors[0] / errors[1])


@pytest.mark.parametrize(("codec", "rate_factor"), [("libx264", 18), ("libx264", 25), ("libx265", 23)])
def test_noise_that_an_encoder_has_disguised_is_removed(tmp_path, codec, rate_factor):
    source = encode(tmp_path / "in.mkv", noisy(panning(), 9), codec, crf=str(rate_factor))
    assert gain(panning(), source, cleaned(source)) > 3


def test_a_clean_video_comes_to_no_harm(tmp_path):
    source = encode(tmp_path / "in.mkv", panning(), "libx264", crf="20")
    assert gain(panning(), source, cleaned(source, encode_quality=100)) > -0.1


@pytest.mark.parametrize("level", [18, 240])
@pytest.mark.parametrize("stack", ["auto", "separate"])
def test_levels_beyond_those_of_rgb_are_not_clipped(tmp_path, level, stack):
    source = encode(tmp_path / "in.mkv", noisy(np.full((4, HEIGHT, WIDTH), level), 5))
    result = luma_of(cleaned(source, stack=stack))
    assert result.mean() == pytest.approx(level, abs=0.3)
    assert result.std() < 1.5


def test_each_shot_is_filtered_for_its_own_noise(tmp_path):
    truth = np.concatenate([panning(10), panning(10, seed=2)])
    source = encode(tmp_path / "in.mkv", noisy(truth, np.repeat([2, 14], 10)[:, None, None]))
    result = cleaned(source)
    assert gain(truth, source, result, slice(10)) > 3
    assert gain(truth, source, result, slice(10, 20)) > 10


def test_key_frames_cut_no_shot_and_a_drift_is_cut_with_overlap():
    assert len(shots(2.0 * (np.arange(60) % 12 == 0))) == 1
    step, drift = shots(np.repeat([0, 2], [13, 20])), shots(np.linspace(0, 2, 100))
    assert [shot.context for shot in step] == [range(13), range(13, 33)]
    assert [frame for shot in drift for frame in shot.frames] == list(range(100))
    assert len(drift) > 2
    assert all(len(shot.context) > len(shot.frames) for shot in drift)


def test_a_trial_is_a_part_of_the_full_run_at_its_frame_rate(tmp_path):
    source = encode(tmp_path / "in.mkv", noisy(panning(), 9))
    whole = luma_of(cleaned(source))
    trial = cleaned(source, frames=(3, 8), crop=(32, 16, 64, 48))
    assert abs(luma_of(trial) - whole[3:8, 16:64, 32:96]).max() <= 1
    with av.open(str(trial)) as video:
        assert video.streams.video[0].guessed_rate == 30
    assert gpuimg.io.read(cleaned(source, crop=(31, 15, 21, 11))).pixels.shape == (12, 11, 21, 3)


def test_the_encoding_quality_orders_the_sizes_and_the_profile_stays(tmp_path):
    source = encode(tmp_path / "in.mp4", noisy(panning(4), 9), "libx264", profile="main", crf="18")
    sizes = [cleaned(source, encode_quality=quality).stat().st_size for quality in (20, 90, 100)]
    assert sizes == sorted(set(sizes))
    with av.open(str(cleaned(source))) as video:
        assert video.streams.video[0].codec_context.profile == "Main"


def test_a_cut_is_not_taken_for_noise(tmp_path):
    truth = np.concatenate([panning(10), panning(10, seed=2)])
    with_cut = encode(tmp_path / "cut.mkv", noisy(truth, 4))
    without = encode(tmp_path / "plain.mkv", noisy(panning(20), 4))
    assert gain(truth, with_cut, cleaned(with_cut)) > gain(panning(20), without, cleaned(without)) - 1.5


def test_texture_that_the_motion_search_cannot_follow_is_not_taken_for_noise(tmp_path):
    """As feathers on a bird that turns its head, before a plain wall."""
    rng, luma = np.random.default_rng(0), np.full((12, HEIGHT, WIDTH), 120.0)
    feathers = ndimage.gaussian_filter(rng.normal(size=luma.shape), (0.7, 1.2, 1.2))
    feathers *= np.exp(np.linspace(-1, 3, WIDTH)) / feathers.std()
    source = encode(tmp_path / "in.mkv", luma + np.linspace(-80, 80, HEIGHT)[:, None] + feathers)
    change = luma_of(cleaned(source)) - luma_of(source)
    assert change[..., WIDTH // 2 :].std() < 0.5


def test_analyze_finds_the_noise_that_denoise_removes_and_its_model_serves(tmp_path):
    source = encode(tmp_path / "in.mkv", noisy(panning(), 9), "libx264", crf="25")
    model = tmp_path / "noise.json"
    result = CliRunner().invoke(main, ["analyze", str(source), "--json", "--save-noise", str(model)])
    (row,), gained = json.loads(result.stdout), gain(panning(), source, cleaned(source, encode_quality=100))
    assert row["worth_filtering"]
    assert 2 < row["predicted_gain_db"] < gained + 1
    assert gain(panning(), source, cleaned(source, noise=model, encode_quality=100)) > gained - 1 > 1.5
