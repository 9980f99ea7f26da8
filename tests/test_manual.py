"""The README and the pages under docs/ are true of the product.

A page's examples run in order, in a folder that holds only `PHOTOS`. A block marked ``text`` is no example.
"""

import doctest
import inspect
import re
import shlex
from contextlib import ExitStack
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
from click.testing import CliRunner

import gpuimg
from gpuimg import io, simulate
from gpuimg.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [page.relative_to(ROOT).as_posix() for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))]
PHOTOS = ("photo.jpg", "photo.png", "photo.tif", "photos/one.jpg", "photos/two.png")

FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
NEEDS_DEVICE = re.compile(r'(import|from) cupy|use_backend\("cuda"\)|GPUIMG_BACKEND=cuda')
SHELLS = ("", "sh", "bash", "console")


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def commands(language, block):
    """The words of each command in a block, and the variables that are set for it."""
    lines = re.findall(r"^ *\$ (.*)" if language == "console" else r".+", block.replace("\\\n", " "), re.M)
    for part in (part for line in lines for part in line.split(" && ")):
        words, variables = shlex.split(part, comments=True), {}
        while words and re.match(r"\w+=", words[0]):
            name, _, variables[name] = words.pop(0).partition("=")
        if words:
            yield words, variables


def run_gpuimg(arguments, variables):
    with ExitStack() as cleanup:
        if "--scheduler" in arguments:  # the page's cluster becomes one inside this process
            loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            cluster = import_module("distributed").LocalCluster(n_workers=1, processes=False, **loopback)
            arguments[arguments.index("--scheduler") + 1] = cleanup.enter_context(cluster).scheduler_address
        result = CliRunner().invoke(main, arguments, env=variables, catch_exceptions=False)
    assert result.exit_code == 0, f"gpuimg {shlex.join(arguments)}\n{result.output}"


def run_command(words, variables):
    """Benchmarks and tests are only looked for. Installers and servers are passed over."""
    match words:
        case ["gpuimg", *arguments] | ["python", "-m", "gpuimg", *arguments]:
            run_gpuimg(arguments, variables)
        case ["python", "-c", code]:
            exec(code, {})
        case ["python", "-m", module, *_]:
            assert find_spec(module), f"there is no module {module}"
        case ["pytest", *arguments]:
            assert all((ROOT / a.partition("::")[0]).exists() for a in arguments if a.startswith("tests"))


def run_examples(text, on_device=False):
    """Without a device, the examples that need one are passed over."""
    names = {"__name__": "__main__"}
    for language, block in FENCED.findall(text):
        if NEEDS_DEVICE.search(block) and not on_device:
            continue
        if "import torch" in block:
            pytest.importorskip("torch")
        if language == "python":
            exec(inspect.cleandoc("\n" + block), names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(block, names, "example", None, 0)
            assert not doctest.DocTestRunner().run(session, clear_globs=False).failed
            names.update(session.globs)
        elif language in SHELLS:
            for words, variables in commands(language, block):
                run_command(words, variables)
        else:
            assert language in ("text", "json", "toml", "cpp", "cuda", "math"), f"cannot run {language}"


@pytest.fixture
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()
    for seed, name in enumerate(PHOTOS):
        io.write(name, simulate.camera_noise(simulate.scene((96, 128)), 10, rng=seed))


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, photos):
    run_examples(read(page))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(NEEDS_DEVICE.search(b) for _, b in FENCED.findall(read(page)))]
)
def test_the_examples_run_on_a_device(page, photos, cuda):
    run_examples(read(page), on_device=True)


@pytest.mark.parametrize(
    ("language", "example"),
    [
        ("python", "assert False"),
        ("pycon", ">>> 1 + 1\n3"),
        ("sh", "true && GPUIMG_THREADS=1 gpuimg info --no-such-option  # a remark"),
        ("console", "$ gpuimg analyze no-such-file.png"),
        ("", "python -m bench.no_such_benchmark"),
        ("py", "pass"),
    ],
)
def test_a_wrong_example_is_noticed(language, example):
    with pytest.raises(AssertionError):
        run_examples(f"```{language}\n{example}\n```")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_relative_links_resolve(page):
    prose, broken = re.sub(r"`[^`]*`", "", FENCED.sub("", read(page))), []
    for link in re.findall(r'(?:\]\(|src=")(?!\w+:)([^)"\s]+)', prose):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_every_command_has_an_example():
    blocks = [block for block in FENCED.findall(read("docs/cli.md")) if block[0] in SHELLS]
    assert {words[1] for block in blocks for words, _ in commands(*block)} >= main.commands.keys()


def test_the_documented_options_are_the_real_ones():
    text = read("docs/cli.md") + read("docs/files.md")
    documented = set(re.findall(r"--[a-z][a-z-]+", text)) - {"--help", "--nthreads", "--nworkers"}
    real = {name for command in main.commands.values() for option in command.params for name in option.opts}
    assert documented == {name for name in real if name.startswith("--")} - {"--output"}


def parameters(function):
    every = inspect.signature(function).parameters.values()
    return [(each.name, each.kind, each.default) for each in every if each.name != "channel_axis"]


@pytest.mark.parametrize("package", ["gpuimg", *(f"gpuimg.{name}" for name in gpuimg._SUBPACKAGES)])
def test_the_documented_names_and_signatures_are_the_real_ones(package):
    module = import_module(package)
    table = re.search(rf"^\| `{package}` \|.*\n.*\n((?:\|.*\n)+)", read("docs/api.md"), re.M)[1]
    documented = {}
    for names, description in (row.split(" | ") for row in table.splitlines()):
        for name, arguments in re.findall(r"`(\w+)(?:\((.*?)\))?`", names):
            documented[name] = member = getattr(module, name)
            if f"{name}(" in names:
                assert parameters(eval(f"lambda {arguments}: None")) == parameters(member), name
            elif inspect.isclass(member):
                real = {*dir(member), *inspect.get_annotations(member)}
                assert set(re.findall(r"`\.(\w+)", description)) <= real, name
    assert documented.keys() == set(module.__all__) - set(gpuimg._SUBPACKAGES)
