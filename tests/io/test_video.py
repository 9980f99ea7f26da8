"""Videos, made and judged by PyAV."""

import gc
import multiprocessing
import signal
import struct
import warnings
from fractions import Fraction

import numpy as np
import pytest

from gpuimg import denoise_file, io, simulate
from gpuimg.io.internal import open_image

av = pytest.importorskip("av")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RATE = Fraction(30000, 1001)
SCENE = simulate.scene((64, 200))


def record(
    path,
    codec="libx264",
    pixel_format="yuv420p",
    *,
    times=range(8),
    sound="aac",
    turn=0,
    options=None,
    **tags,
):
    """A pan over the scene, with a tone."""
    with av.open(path, "w") as output:
        output.metadata["title"] = "a pan"
        options = options or ({"x265-params": "log-level=none"} if codec == "libx265" else {"g": "12"})
        video = output.add_stream(codec, RATE, options, width=80, height=64, pix_fmt=pixel_format)
        for tag, value in tags.items():
            setattr(video.codec_context, tag, value)
        if turn:
            video.set_display_rotation(turn)
        audio = sound and output.add_stream(sound, 48000, layout="mono")
        for number, time in enumerate(times):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(SCENE[:, number : number + 80]), "rgb24")
            frame.colorspace = tags.get("colorspace", frame.colorspace)
            frame = frame.reformat(format=pixel_format, dst_color_range=tags.get("color_range", 1))
            frame.pts, frame.time_base = time, 1 / RATE
            output.mux(video.encode(frame))
        output.mux(video.encode(None))
        if audio:
            tone = av.AudioFrame.from_ndarray(np.sin(np.arange(12000, dtype="f4") / 9)[None], "fltp", "mono")
            tone.sample_rate, tone.pts = 48000, 0
            output.mux([*audio.encode(tone), *audio.encode(None)])
    return path


def rewrite(source, name):
    image = io.read(source)
    io.write(source.with_name(name), image.pixels, like=image)
    return source.with_name(name)


def facts(path):
    """What a player learns of a file, and the planes of its frames as fractions of full scale."""
    with av.open(path) as container:
        video = container.streams.video[0]
        frames = list(container.decode(video))
        first = frames[0]
        found = {
            tag: getattr(first, tag)
            for tag in ("color_range", "colorspace", "color_primaries", "color_trc", "rotation")
        }
        found |= {
            "rate": video.guessed_rate,
            "aspect": video.sample_aspect_ratio,
            "format": first.format.name,
        }
        found |= {"times": [round(frame.time, 3) for frame in frames], "codec": video.codec_context.name}
        found["title"] = container.metadata["title"]
    with av.open(path) as container:
        found["sound"] = [bytes(packet) for packet in container.demux() if packet.stream.type == "audio"]
    bits = first.format.components[0].bits

    def samples(plane):
        return (
            np.frombuffer(plane, "u1" if bits == 8 else "u2")
            .reshape(plane.height, -1)[:, : plane.width]
            .ravel()
        )

    return found, np.concatenate([samples(plane) for frame in frames for plane in frame.planes]) / 2**bits


@pytest.mark.parametrize(
    ("suffix", "settings"),
    [
        ("mp4", {}),
        ("mp4", {"color_range": 2, "colorspace": 1, "color_primaries": 1, "color_trc": 1, "turn": 90}),
        ("mp4", {"times": [0, 1, 2, 5, 6, 9, 10], "sample_aspect_ratio": Fraction(4, 3)}),
        (
            "mov",
            {
                "codec": "libx265",
                "pixel_format": "yuv420p10le",
                "colorspace": 9,
                "color_primaries": 9,
                "color_trc": 18,
            },
        ),
        ("mov", {"codec": "prores_ks", "pixel_format": "yuv422p10le", "sound": "pcm_s16le"}),
        ("webm", {"codec": "libvpx-vp9", "sound": "libopus"}),
        ("mkv", {"pixel_format": "yuv444p", "sound": "flac"}),
        ("avi", {"codec": "ffv1", "pixel_format": "gray16le", "sound": "pcm_s16le"}),
    ],
)
def test_all_but_the_coding_is_kept_and_that_is_close(tmp_path, suffix, settings):
    source = record(tmp_path / f"a.{suffix}", **settings)
    (before, old), (after, new) = facts(source), facts(rewrite(source, f"b.{suffix}"))
    assert after == before and before["sound"]
    assert np.mean((new - old) ** 2) < 10 ** (-45 / 10)
    assert abs(np.mean(new - old)) < 0.1 / 256


@pytest.mark.parametrize("tags", [{}, {"color_range": 2, "colorspace": 1}])
def test_frames_are_read_in_their_true_colours(tmp_path, tags):
    image = io.read(record(tmp_path / "a.mkv", "ffv1", "yuv444p", **tags))
    assert (image.axes, image.pixels.shape) == ("T", (8, 64, 80, 3))
    assert np.abs(image.pixels[0].astype(int) - SCENE[:, :80]).mean() < 0.8


@pytest.mark.parametrize("suffix", ["mp4", "mov"])
def test_a_phones_own_tags_are_kept(tmp_path, suffix):
    tags = {"com.android.version": "14", "location": "+50.0000+001.0000/"}
    with av.open(
        source := tmp_path / f"a.{suffix}", "w", options={"movflags": "use_metadata_tags"}
    ) as output:
        output.metadata.update(tags)
        video = output.add_stream("libx264", 24, width=200, height=64)
        output.mux([*video.encode(av.VideoFrame.from_ndarray(SCENE, "rgb24")), *video.encode(None)])
    with av.open(rewrite(source, f"b.{suffix}")) as copy:
        assert tags.items() <= copy.metadata.items()


def test_subtitles_and_chapters_are_copied(tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:00,000 --> 00:00:00,200\nhello\n")
    with (
        av.open(record(tmp_path / "plain.mkv")) as plain,
        av.open(tmp_path / "a.srt") as text,
        av.open(tmp_path / "a.mkv", "w") as output,
    ):
        output.set_chapters(
            [{"id": 1, "start": 0, "end": 200, "time_base": Fraction(1, 1000), "metadata": {"title": "one"}}]
        )
        copies = {each: output.add_stream_from_template(each.streams[0]) for each in (plain, text)}
        for source, copy in copies.items():
            for packet in source.demux(source.streams[0]):
                if packet.size:
                    packet.stream = copy
                    output.mux(packet)
    with av.open(rewrite(tmp_path / "a.mkv", "b.mkv")) as after:
        assert [chapter["metadata"]["title"] for chapter in after.chapters()] == ["one"]
        assert bytes(next(after.demux(subtitles=0))) == b"hello"


def test_another_container_keeps_the_sound_or_refuses(tmp_path):
    source = record(tmp_path / "a.mp4")
    assert facts(rewrite(source, "b.mkv"))[0]["sound"] == facts(source)[0]["sound"]
    with pytest.raises(ValueError, match=r"cannot hold this video's sound.*Matroska"):
        rewrite(source, "b.webm")
    with pytest.warns(UserWarning, match="the frame rate and times, the audio stream"):
        rewrite(source, "b.tif")


def test_a_codec_without_a_good_encoder_becomes_h264(tmp_path):
    source = record(tmp_path / "a.avi", "mjpeg", "yuvj420p", sound=None, color_range=2)
    with pytest.warns(UserWarning, match=r"the codec mjpeg \(now h264\)$"):
        (before, old), (after, new) = facts(source), facts(rewrite(source, "b.avi"))
    assert (after["codec"], after["color_range"], len(after["times"])) == ("h264", 2, len(before["times"]))
    assert np.mean((new - old) ** 2) < 10 ** (-42 / 10)


@pytest.mark.parametrize(
    ("suffix", "codec", "pixel_format", "error"),
    [
        ("mp4", "mpeg4", "yuv420p", 2),
        ("mp4", "libx264rgb", "rgb24", 2),
        ("mov", "png", "rgb24", 0),
        ("avi", "rawvideo", "bgr24", 0),
    ],
)
def test_odd_sizes_and_rgb_are_written(tmp_path, suffix, codec, pixel_format, error):
    warnings.filterwarnings("ignore", ".*the codec mpeg4")
    with av.open(source := tmp_path / f"a.{suffix}", "w") as output:
        video = output.add_stream(codec, 24, width=79, height=63, pix_fmt=pixel_format)
        output.mux(
            [*video.encode(av.VideoFrame.from_ndarray(SCENE[:63, :79].copy(), "rgb24")), *video.encode(None)]
        )
    assert (
        np.abs(io.read(rewrite(source, f"b.{suffix}")).pixels.astype(int) - io.read(source).pixels).mean()
        <= error
    )


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi"])
def test_frames_can_be_read_in_any_order(tmp_path, suffix):
    source = record(tmp_path / f"a.{suffix}", times=range(100), sound=None)
    frames = io.read(source).pixels
    with open_image(source, max_bytes=2**20, channel_axis="auto") as image:
        for number in (90, 3, 4, 99, 36, 0, 37):
            np.testing.assert_array_equal(image.pixels.read(number), frames[number])


@pytest.mark.parametrize(
    ("shape", "dtype"), [((3, 9, 11), "u2"), ((3, 9, 11, 3), "u1"), ((3, 8, 8, 4), "u1")]
)
def test_a_stack_is_lossless_in_matroska(tmp_path, random_pixels, shape, dtype):
    io.write(tmp_path / "a.mkv", pixels := random_pixels(shape, dtype))
    np.testing.assert_array_equal(io.read(rewrite(tmp_path / "a.mkv", "b.mkv")).pixels, pixels, strict=True)


def test_a_cut_mp4_with_its_index_in_front_is_not_taken_for_a_shorter_one(tmp_path):
    with (
        av.open(record(tmp_path / "a.mp4", times=range(30))) as source,
        av.open(path := tmp_path / "b.mp4", "w", container_options={"movflags": "faststart"}) as output,
    ):
        copy = output.add_stream_from_template(source.streams.video[0])
        for packet in source.demux(video=0):
            if packet.size:
                packet.stream, last = copy, packet.size
                output.mux(packet)
    whole = path.read_bytes()
    for missing in (last, last + 5, 900):
        path.write_bytes(whole[:-missing])
        with pytest.raises(ValueError, match="truncated"):
            io.read(path)


def test_ffmpeg_gets_no_python_stream_whose_callbacks_would_swallow_ctrl_c(tmp_path, monkeypatch):
    source, opened, real = record(tmp_path / "a.mkv"), [], av.open
    monkeypatch.setattr(
        av, "open", lambda file, *args, **more: opened.append(file) or real(file, *args, **more)
    )
    rewrite(source, "b:c.mkv")
    assert {type(file).__name__ for file in opened} == {"str", "BytesIO"}  # the second never runs a handler


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_reads_rgb(tmp_path):
    source = record(tmp_path / "a.mkv", "ffv1", "bgr0", sound=None)
    gc.collect()  # the recorder's own threads
    rewrite(source, "b.mkv")
    child = multiprocessing.get_context("fork").Process(
        target=lambda: (gc.collect(), io.read(source)), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.parametrize(
    ("suffix", "codec", "pixel_format", "options"),
    [
        ("mov", "v210", "yuv422p10le", None),
        ("avi", "utvideo", "gbrp", None),
        ("mp4", "libx264", "yuv420p", {"qp": "0"}),
        ("mp4", "libx265", "yuv420p", {"x265-params": "log-level=none:info=1:lossless=1"}),
        ("webm", "libvpx-vp9", "yuv420p", {"lossless": "1"}),
    ],
)
def test_lossless_stays_lossless_in_its_codec(tmp_path, suffix, codec, pixel_format, options):
    source = record(
        tmp_path / f"a.{suffix}", codec, pixel_format, times=range(3), sound=None, options=options
    )
    (before, old), (after, new) = facts(source), facts(rewrite(source, f"b.{suffix}"))
    assert after == before and np.mean(new != old) < 0.01  # colours outside RGB


@pytest.mark.parametrize(
    ("suffix", "codec", "pixel_format"),
    [("webm", "libvpx-vp9", "yuva420p"), ("mov", "prores_ks", "yuva444p10le"), ("mkv", "ffv1", "yuva420p")],
)
def test_transparency_is_kept(tmp_path, suffix, codec, pixel_format):
    ramp = np.tile(np.linspace(0, 255, 80).astype("u1"), (64, 1))
    with av.open(source := tmp_path / f"a.{suffix}", "w") as output:
        video = output.add_stream(codec, 24, width=80, height=64, pix_fmt=pixel_format)
        frame = av.VideoFrame.from_ndarray(np.dstack([SCENE[:, :80], ramp]), "rgba")
        output.mux([*video.encode(frame), *video.encode(None)])
    copy = io.read(rewrite(source, f"b.{suffix}"))
    assert np.abs(copy.pixels[0, ..., 3] * (255 / copy.white_level) - ramp).mean() < 1


def test_an_avi_keeps_its_empty_slots(tmp_path):
    source = record(tmp_path / "a.avi", "ffv1", times=[0, 1, 2, 9, 10], sound=None)
    assert facts(rewrite(source, "b.avi"))[0]["times"] == [
        round(float(n / RATE), 3) for n in (0, 1, 2, 9, 10)
    ]


@pytest.mark.parametrize(("suffix", "codec"), [("mkv", "libx264"), ("webm", "libvpx-vp9")])
def test_matroska_states_the_aspect(tmp_path, suffix, codec):
    source = record(tmp_path / "a.mp4", codec, sound=None, sample_aspect_ratio=Fraction(64, 45))
    with av.open(rewrite(source, f"b.{suffix}")) as copy:
        assert copy.streams.video[0].sample_aspect_ratio == Fraction(64, 45)
        assert "title" not in copy.streams.video[0].metadata and len(list(copy.decode())) == 8


@pytest.mark.parametrize("count", [1, 2])
def test_a_very_short_hevc_clip_is_decoded_when_it_is_shown(tmp_path, count):
    denoise_file(record(tmp_path / "a.mp4", "libx265"), tmp_path / "b.mp4", sigma=3, frames=(0, count))
    with av.open(tmp_path / "b.mp4") as video:
        packets = [packet for packet in video.demux(video=0) if packet.size]
    assert [packet.dts == packet.pts for packet in packets] == [True] * count


def test_hdr_levels_are_kept(tmp_path):
    levels = (
        "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(9000000,50):max-cll=800,90"
    )
    options = {"x265-params": f"log-level=none:{levels}"}
    source = record(tmp_path / "a.mp4", "libx265", "yuv420p10le", times=range(4), options=options)
    found = []
    for path in (source, rewrite(source, "b.mkv")):
        with av.open(path) as container:
            data = next(container.decode(video=0)).side_data
            found.append([bytes(data[key]) for key in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")])
    assert found[0] == found[1] and struct.unpack("2I", found[1][1]) == (800, 90)


def test_an_mp4_keeps_its_xmp(tmp_path):
    box = b"\0\0\0\x1cuuid" + bytes.fromhex("be7acfcb97a942e89c71999491e3afac") + b"<x/>"
    source = record(tmp_path / "a.mp4")
    source.write_bytes(source.read_bytes() + box)
    assert box in rewrite(source, "b.mp4").read_bytes()
