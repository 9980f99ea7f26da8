import pytest


@pytest.fixture
def viewer(qtbot):
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1300, 900)
    yield viewer
    viewer.close()
