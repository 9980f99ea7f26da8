"""The package as a whole: what it shows, what it loads, and which part may use which."""

import ast
import graphlib
import inspect
import subprocess
import sys
from functools import cache
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import gpuimg

PACKAGE = Path(gpuimg.__file__).parent

# Each is a promise to users. Add one with care, and remove none.
PUBLIC = {
    "gpuimg": "Analysis Audit Denoiser NoiseModel analyze audit denoise denoise_file estimate_noise "
    "get_backend use_backend filters io levels metrics noise simulate transforms",
    "gpuimg.filters": "dct_filter multiplied_estimates remove_spikes remove_stripes surrogate_filter",
    "gpuimg.io": "Calibration Channel ImageFile read read_lazily write",
    "gpuimg.levels": "LevelErrors Restoration level_errors restore_binary restore_levels",
    "gpuimg.metrics": "luma mse psnr psnr_hvs psnr_hvs_m ssim uiqi uiqi_map",
    "gpuimg.noise": "NoiseModel complexity estimate_noise estimate_sigma estimate_spectrum informativity "
    "local_variance",
    "gpuimg.simulate": "camera_noise correlated_noise phantom scene signal_dependent_noise square two_blobs "
    "white_noise",
    "gpuimg.transforms": "block_dct block_idct",
}

# From the bottom up. A part imports only from the layers below its own.
LAYERS = [
    {"backend", "_display"},
    {"kernels"},
    {"transforms"},
    {"noise", "auditing", "metrics", "simulate"},
    {"filters"},
    {"levels"},
    {"pipeline", "io"},
    {"files"},
    {"napari", "report", "torch", "xarray"},
    {"cli", "_denoiser"},
    {"__main__"},
]

MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


@cache
def imports(module):
    """The modules that this one imports, inside functions too."""
    path, found = MODULES[module], set()
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            found |= {home(source, alias.name) for alias in node.names}
    return found


def home(source, name):
    if f"{source}.{name}" in MODULES:
        return f"{source}.{name}"
    if source == "gpuimg" and name in gpuimg.__all__:
        return getattr(gpuimg, name).__module__
    return source


def part(module):
    return module.split(".")[1] if module.startswith("gpuimg.") else None


def python(code):
    result = subprocess.run([sys.executable, "-c", code], cwd=PACKAGE.parent, capture_output=True, text=True)
    return result.returncode, result.stdout, result.stderr


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_exactly_these_and_have_a_docstring(name):
    module = import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert all(getattr(module, member).__doc__ for member in module.__all__)
    shown = {member for member in dir(module) if not member.startswith("_")}
    assert all(inspect.ismodule(getattr(module, member)) for member in shown - set(module.__all__))


def test_the_public_classes_show_exactly_these():
    def members(kind):
        return {name for name in [*dir(kind), *inspect.get_annotations(kind)] if not name.startswith("_")}

    measures = {"channels", "sigma", "spectrum", "is_white", "is_signal_dependent"}
    assert members(gpuimg.NoiseModel) == measures | {
        "to_json",
        "from_json",
        "white",
        "photons",
        "rician",
        "speckle",
    }
    assert members(gpuimg.Audit) == {"passed", "verdict", "map"}
    assert members(gpuimg.Analysis) == {
        "noise",
        "complexity",
        "predicted_gain_db",
        "worth_filtering",
        "verdict",
        "defects",
    }


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'denoize'"):
        _ = gpuimg.denoize


def test_importing_is_silent_and_loads_no_heavy_library():
    code = """
import sys
import gpuimg
assert "numpy" not in sys.modules
from gpuimg import *
loaded = {"cupy", "numba", "dask", "matplotlib"} & set(sys.modules)
assert not loaded, loaded
"""
    assert python(code) == (0, "", "")


def test_it_denoises_silently_without_numba_or_any_extra():
    code = """
import os, sys
os.environ.pop("GPUIMG_BACKEND", None)
sys.modules.update(dict.fromkeys(["numba", "cupy", "dask", "distributed", "matplotlib"]))
import gpuimg
noisy = gpuimg.simulate.white_noise(gpuimg.simulate.scene((48, 48)), 10)
assert (gpuimg.denoise(noisy, quality="best") != noisy).any()
assert gpuimg.get_backend().name == "numpy"
"""
    assert python(code) == (0, "", "")


def test_a_part_imports_only_from_the_layers_below_it():
    height = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    assert set(map(part, MODULES)) == {None, *height}
    uses = [(module, used) for module in MODULES for used in imports(module) if part(module) and part(used)]
    assert len(uses) > len(MODULES)
    upward = [(a, b) for a, b in uses if part(a) != part(b) and height[part(a)] <= height[part(b)]]
    assert upward == []


def test_there_is_no_import_cycle():
    # The top module names the public parts for type checkers, and imports none until it is asked for.
    graphlib.TopologicalSorter({module: imports(module) for module in MODULES if part(module)}).prepare()


def test_only_the_backend_and_the_kernels_know_cupy_and_numba():
    libraries = {"cupy", "cupyx", "numba", "llvmlite"}
    users = {part(m) for m in MODULES if libraries & {used.partition(".")[0] for used in imports(m)}}
    assert "backend" in users
    assert users <= {"backend", "kernels"}


def test_no_subpackage_imports_the_private_files_of_another():
    def is_private(module):
        return any(name.startswith("_") and not name.startswith("__") for name in module.split(".")[2:])

    reached = [(m, used) for m in MODULES for used in imports(m) if part(used) not in (None, part(m))]
    assert reached
    assert [(module, used) for module, used in reached if is_private(used)] == []


def test_the_napari_plugin_uses_public_names_only():
    used = {used for module in MODULES if part(module) == "napari" for used in imports(module)}
    assert {name for name in used if part(name) not in (None, "napari")} == {"gpuimg.io"}


@pytest.mark.parametrize("module", [name for name in MODULES if name.endswith(".internal")])
def test_an_internal_module_has_no_logic_and_only_what_another_subpackage_uses(module):
    body = ast.parse(MODULES[module].read_text(encoding="utf-8")).body
    assert [type(node) for node in body if not isinstance(node, ast.ImportFrom)] == [ast.Expr, ast.Assign]
    users = [name for name in MODULES if part(name) != part(module) and module in imports(name)]
    nodes = [
        node for name in users for node in ast.walk(ast.parse(MODULES[name].read_text(encoding="utf-8")))
    ]
    used = {node.name for node in nodes if isinstance(node, ast.alias)}
    used |= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert set(import_module(module).__all__) - used == set()
