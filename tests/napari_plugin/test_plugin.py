"""The plugin in the real viewer, found through its manifest. Run with ``xvfb-run -a pytest -m napari``."""

import threading

import dask.array as da
import numpy as np
import pytest
import tifffile

import gpuimg
from gpuimg import io, simulate

pytestmark = pytest.mark.napari

PATIENCE = 120_000  # milliseconds; the first test compiles the kernels


@pytest.fixture
def panel(viewer):
    panel = viewer.window.add_plugin_dock_widget("gpuimg", "Denoise")[1]
    panel.quality.setCurrentText("fast")
    return panel


@pytest.fixture
def press(panel, qtbot):
    def press(button):
        qtbot.waitUntil(lambda: not panel.verdict.text().endswith("..."), timeout=PATIENCE)
        button.click()
        qtbot.waitUntil(panel.run.isEnabled, timeout=PATIENCE)
        return panel.status.text()

    return press


def noisy(*leading, size=(96, 128)):
    clean = np.broadcast_to(simulate.scene(size)[..., 1], (*leading, *size))
    return simulate.white_noise(clean, 12, channel_axis=None)


def run_code(panel, viewer):
    names = {"viewer": viewer}
    exec(panel.code.toPlainText(), names)
    return names["result"]


def test_a_five_dimensional_czi_is_opened_denoised_and_saved(viewer, panel, press, data, tmp_path):
    path = data / "formats/vendor/CD_s_1_t_3_c_2_z_5.czi"
    layers = viewer.open(path, plugin="gpuimg")
    assert [layer.name.split()[0] for layer in layers] == ["LED555", "LED470"]
    np.testing.assert_array_equal(layers[1].data, io.read(path).pixels[:, 1])
    for layer in layers:
        panel.layer.setCurrentText(layer.name)
        assert [role.currentText() for role in panel.roles] == ["time", "depth"]
        assert press(panel.run) == "Done."
    viewer.layers.selection = set(viewer.layers[2:])
    viewer.layers.save(str(tmp_path / "a.ome.tif"), selected=True, plugin="gpuimg")
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        assert tiff.series[0].axes == "TCZYX"
        np.testing.assert_array_equal(tiff.asarray()[:, 1], viewer.layers[3].data)
        assert all(part in tiff.ome_metadata for part in ('PhysicalSizeZ="0.32"', 'Name="LED470"'))
    again = viewer.open(tmp_path / "a.ome.tif", plugin="gpuimg")
    np.testing.assert_allclose(again[1].scale, layers[1].scale)


def test_the_padding_of_a_dicom_folder_is_left_alone(viewer, panel, press, data):
    (layer,) = viewer.open(data / "formats/vendor/ct_series", plugin="gpuimg")
    panel.noise.setCurrentText("white")
    press(panel.run)
    np.testing.assert_array_equal(viewer.layers[1].data == -1500, layer.data == -1500)
    assert (viewer.layers[1].data != layer.data).any()


def test_the_result_lies_on_the_layer_and_is_what_the_code_gives(viewer, panel, press):
    placing = {"scale": (3, 1, 0.5, 0.5), "translate": (0, 0, 7, 9), "axis_labels": tuple("zcyx")}
    layer = viewer.add_image(noisy(6, 2), name="it's", colormap="green", **placing)
    assert [role.currentText() for role in panel.roles] == ["depth", "separate images"]
    panel.removed.setChecked(True)
    panel.audit.setChecked(True)
    panel.strength.setValue(0.9)
    status = press(panel.run)
    _, result, removed, suspicion = viewer.layers
    expected = gpuimg.denoise(layer.data, quality="fast", strength=0.9, stack_axis=0, channel_axis=None)
    np.testing.assert_array_equal(result.data, expected, strict=True)
    np.testing.assert_array_equal(run_code(panel, viewer), expected)
    np.testing.assert_array_equal(removed.data, layer.data - expected.astype(float))
    audit = gpuimg.audit(layer.data, expected, stack_axis=0, channel_axis=None)
    assert audit.verdict[:20] in status
    for added in (result, removed, suspicion):
        np.testing.assert_allclose(added.extent.world, layer.extent.world)
    assert (result.colormap.name, layer.visible, panel.layer.currentText()) == ("green", False, "it's")
    assert "Sigma 1" in panel.verdict.text()


def test_the_preview_is_the_part_of_the_result_that_is_in_view(viewer, panel, press):
    layer = viewer.add_image(noisy(2, size=(300, 700)), scale=(1, 2, 2), translate=(0, 50, 0))
    viewer.dims.set_point(0, 1)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 350, 1100), 5
    viewer.screenshot(flash=False)  # draws, which is when napari notes what is in view
    press(panel.preview)
    press(panel.preview)
    _, preview = viewer.layers
    corner = np.round(layer.world_to_data(preview.data_to_world((0, 0, 0)))).astype(int)
    box = tuple(map(slice, corner, corner + preview.data.shape))
    assert (box[0], preview.data.size < 150**2) == (slice(1, 2), True)
    assert box[1].start < 150 < box[1].stop and box[2].start < 550 < box[2].stop
    press(panel.run)
    assert len(viewer.layers) == 2
    np.testing.assert_allclose(preview.data, viewer.layers[1].data[box], atol=1)


def test_a_dask_layer_stays_lazy(viewer, panel, press):
    pages, read = noisy(40), set()

    def page(block, block_id=None):
        read.add(block_id[0])
        return block

    viewer.add_image(
        da.from_array(pages, (1, -1, -1)).map_blocks(page, meta=pages[:0]), axis_labels=tuple("cyx")
    )
    panel.removed.setChecked(True)
    panel.audit.setChecked(True)
    assert "Audit of the part in view" in press(panel.run)
    result = viewer.layers[1].data
    assert isinstance(result, da.Array) and len(read) < 5
    np.testing.assert_array_equal(result[33], gpuimg.denoise(pages[33], quality="fast"))


def test_a_pyramid_and_alpha_are_kept(viewer, panel, press):
    photo = np.dstack([simulate.white_noise(simulate.scene((128, 128)), 12), np.full((128, 128), 99, "u1")])
    viewer.add_image([photo, photo[::2, ::2]], rgb=True)
    press(panel.preview)
    press(panel.run)
    levels = viewer.layers[1].data
    assert [level.shape for level in levels] == [(128, 128, 4), (64, 64, 4)]
    np.testing.assert_array_equal(levels[0], np.dstack([run_code(panel, viewer)[0], photo[..., 3]]))


def test_the_work_is_in_a_thread_shows_progress_and_can_be_cancelled(viewer, panel, qtbot, monkeypatch):
    viewer.add_image(noisy())
    go_on, ended, threads = threading.Event(), threading.Event(), []

    def slow(image, *, progress, **options):
        threads.append(threading.current_thread())
        progress(0.5)
        go_on.wait(60)
        try:
            progress(0.6)
            threads.clear()
        finally:
            ended.set()

    monkeypatch.setattr(gpuimg, "denoise", slow)
    panel.run.click()
    qtbot.waitUntil(lambda: panel.progress.value() == panel.progress.maximum() // 2, timeout=PATIENCE)
    assert not panel.run.isEnabled()
    panel.cancel.click()
    go_on.set()
    qtbot.waitUntil(ended.is_set)
    qtbot.wait(50)
    assert len(threads) == 1 and threads[0] is not threading.main_thread()
    assert (len(viewer.layers), panel.status.text(), panel.run.isEnabled()) == (1, "Cancelled.", True)


def test_repairs_are_suggested_and_not_ticked(viewer, panel, press):
    image = noisy(size=(192, 256)).astype(np.uint16)
    image[5::17, 3::19] = 2000
    viewer.add_image(image)
    press(panel.preview)
    spikes = panel.repairs["spikes"]
    assert (spikes.text().endswith("(suggested)"), spikes.isChecked()) == (True, False)
    spikes.setChecked(True)
    press(panel.run)
    assert viewer.layers[1].data.max() < 400


def test_what_cannot_be_done_is_said_in_the_panel(viewer, panel, press):
    assert not panel.run.isEnabled()
    viewer.add_image(noisy(5, 5, size=(32, 32)))
    panel.quality.setCurrentText("learned")
    assert press(panel.run).startswith("Failed: ")
    panel.roles[0].setCurrentText("depth")
    assert (panel.verdict.text(), panel.run.isEnabled()) == ("Only one axis can be depth.", False)
    viewer.layers.clear()
    assert (panel.layer.count(), panel.roles) == (0, [])
