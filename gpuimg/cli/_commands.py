"""Every command and its options. A command's work is imported when it runs, so that help is instant."""

import atexit
import gc
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any

import click

from .. import __version__
from ._console import tidy_messages

_Decorator = Callable[[Any], Any]

_OBJECTS_PER_COLLECTION = 200_000

# Click checks nothing about a path, so that one bad file does not stop the others.
_PATH = click.Path(path_type=Path, readable=False)


class _Number(click.ParamType):
    """A finite number that is not negative."""

    name = "number"

    def __init__(self, *, zero: bool = True) -> None:
        self.zero = zero

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        number = click.FLOAT.convert(value, param, ctx)
        if not 0 <= number < math.inf or (number == 0 and not self.zero):
            self.fail(f"{value} is not a finite number {'from 0 up' if self.zero else 'above 0'}", param, ctx)
        return number


class _Numbers(_Number):
    """Such numbers, separated by commas."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return tuple(_Number.convert(self, part, param, ctx) for part in value.split(","))


class _WholeNumbers(click.ParamType):
    """So many, with a separator between them. Those of a range may be left out."""

    name = "numbers"

    def __init__(self, separator: str, count: int) -> None:
        self.separator, self.count = separator, count

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        parts = value.split(self.separator)
        if len(parts) != self.count:
            self.fail(f"{value!r} is not of the form {param.metavar}", param, ctx)
        is_range = self.separator == ":"
        return tuple(None if is_range and not part else click.INT.convert(part, param, ctx) for part in parts)


class _Repairs(click.ParamType):
    """Names of defects, separated by commas."""

    name = "repairs"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        one = click.Choice(["spikes", "stripes", "pickup"], case_sensitive=False)
        return tuple(one.convert(part.strip(), param, ctx) for part in value.split(","))


class _Axis(click.ParamType):
    name = "axis"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        words = {"auto": "auto", "none": None}
        if (word := str(value).lower()) in words:
            return words[word]
        if not word.removeprefix("-").isdecimal():
            self.fail(f"{value!r} is not a whole number, 'none' or 'auto'", param, ctx)
        return int(word)


def _together(*decorators: _Decorator) -> _Decorator:
    return lambda command: reduce(lambda result, add: add(result), reversed(decorators), command)


def _flag(*names: str, help: str) -> _Decorator:
    return click.option(*names, is_flag=True, help=help)


def _exclusive(**given: Any) -> None:
    if all(value is not None and value is not False for value in given.values()):
        first, second = (f"--{name.replace('_', '-')}" for name in given)
        raise click.UsageError(f"{first} and {second} cannot be used together; choose one")


def _style(json: bool, csv: bool) -> str:
    _exclusive(json=json, csv=csv)
    return "json" if json else "csv" if csv else "table"


_force = _flag("-f", "--force", help="Overwrite existing files.")
_for_programs = _together(_flag("--json", help="Print JSON."), _flag("--csv", help="Print CSV."))
_many_files = _together(
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=_PATH),
    _flag("-r", "--recursive", help="Go into subfolders."),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Spread the files, or a Zarr store, over this Dask cluster."
    ),
    _flag("-q", "--quiet", help="Show no progress and no summary, unless a file fails."),
)
_stack = _together(
    click.option(
        "--stack",
        type=click.Choice(["auto", "joint", "separate"], case_sensitive=False),
        default="auto",
        show_default=True,
        help="Whether the pages of a stack show the same thing, and are taken together.",
    ),
    click.option("--stack-axis", metavar="T|Z|TZ", help="Take the pages together along time, depth or both."),
)
_reading = _together(
    _flag("--amplitude", help="Use the magnitude of complex samples, or of a real and an imaginary band."),
    click.option(
        "--channel-axis",
        type=_Axis(),
        default="auto",
        help="For .npy and plain Zarr: the axis of the bands, or 'none' for a stack of grey pages.",
    ),
    _flag("--filter-alpha", help="Treat alpha as one more band, such as near infrared."),
    click.option(
        "--max-gib",
        type=_Number(zero=False),
        default=16,
        show_default=True,
        help="Refuse a file that needs more GiB of pixels in memory at once.",
    ),
)


@contextmanager
def _sparing_collections() -> Iterator[None]:
    """Numba's import makes a great many lasting objects.

    Searching them for garbage, again and again and on the way out, would take a fifth of a short run.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(_skip_last_collection)
    try:
        yield
    finally:
        gc.freeze()
        gc.unfreeze()  # all objects are now old, so the usual thresholds start no search at once
        gc.set_threshold(*thresholds)


def _skip_last_collection() -> None:
    if "OpenImageIO" not in sys.modules:  # its binding prints every object that is left as a leak
        gc.freeze()


class _Main(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of this file

    def invoke(self, ctx: click.Context) -> Any:
        with _sparing_collections(), tidy_messages():
            return super().invoke(ctx)


@click.group(cls=_Main, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="gpuimg")
def main() -> None:
    """Measure the noise in images, say whether filtering will help, and remove it.

    \b
      gpuimg denoise photo.png -o clean.png
      gpuimg analyze photo.png --report report.html
    """


@main.command()
@click.option("-o", "--output", required=True, metavar="OUTPUT", help="A file, or a folder for many.")
@click.option(
    "--quality",
    type=click.Choice(["fast", "balanced", "best", "learned"], case_sensitive=False),
    default="balanced",
    show_default=True,
    help="Speed against cleanness. learned is for photographs, and not for measurements.",
)
@click.option(
    "--sigma",
    type=_Numbers(),
    metavar="S[,S...]",
    help="A known level of white noise in the image's units, for all channels or for each.",
)
@click.option(
    "--noise",
    metavar="FAMILY|MODEL.json",
    help="white, photons, rician, speckle or speckle-db; or a model from `analyze --save-noise`.",
)
@click.option(
    "--strength", type=_Number(), default=1.0, show_default=True, help="Multiplies the noise's sigma."
)
@click.option(
    "--grain",
    type=click.FloatRange(0, 1),
    default=0.0,
    metavar="SHARE",
    help="Put back this share of the luma noise, and no colour noise.",
)
@click.option("--dtype", metavar="TYPE", help="The output's sample type, such as float32. The units stay.")
@click.option(
    "--crop",
    type=_WholeNumbers(",", 4),
    metavar="X,Y,W,H",
    help="Write only this rectangle. The noise is still measured on the whole.",
)
@click.option(
    "--layers",
    metavar="NAME,...",
    help="Filter just these OpenEXR layers or FITS extensions, and copy the rest. * is a wildcard.",
)
@click.option("--frames", type=_WholeNumbers(":", 2), metavar="A:B", help="The same for frames A to B-1.")
@_stack
@click.option(
    "--repair",
    type=_Repairs(),
    multiple=True,
    metavar="spikes,stripes,pickup",
    help="Also mend hot pixels, stripes, or periodic pickup.",
)
@click.option("--format", "suffix", metavar="EXT", help="Convert a folder's files: png, tif, jpg, webp...")
@click.option(
    "--encode-quality",
    type=click.IntRange(1, 100),
    metavar="1-100",
    help="Of a lossy output.  [default: near the input's own]",
)
@click.option(
    "--no-history",
    "history",
    flag_value=False,
    default=True,
    help="Do not record the version, the options and the noise in the output.",
)
@_force
@_flag("--skip-existing", help="Resume: pass over the inputs whose output exists.")
@_many_files
@_reading
def denoise(**options: Any) -> None:
    """Remove the noise from files or folders.

    The noise is measured in each image, unless --sigma or --noise gives it. Bit depth, alpha and metadata
    are kept. The extension of OUTPUT chooses the format; in a folder, each file keeps its name and format.
    """
    _exclusive(sigma=options["sigma"], noise=options["noise"])
    _exclusive(force=options["force"], skip_existing=options["skip_existing"])
    from ._denoise import run

    run(**options)


@main.command()
@_for_programs
@click.option("--save-noise", type=_PATH, metavar="MODEL.json", help="Save one file's noise model.")
@click.option("--report", type=_PATH, metavar="REPORT.html", help="Write a self-contained page of pictures.")
@_stack
@_force
@_many_files
@_reading
def analyze(json: bool, csv: bool, **options: Any) -> None:
    """Measure the noise, and say whether filtering will help."""
    style = _style(json, csv)
    from ._analyze import run

    run(style=style, **options)


@main.command()
@click.argument("noisy", type=_PATH)
@click.argument("result", type=_PATH)
@_flag("--json", help="Print JSON.")
@click.option("--report", type=_PATH, metavar="REPORT.html", help="Write a self-contained page of pictures.")
@_stack
@_force
@_reading
def audit(**options: Any) -> None:
    """Say whether a denoiser removed only noise.

    RESULT is what any program made of NOISY, in the same units. No clean image is needed.
    """
    from ._audit import run

    run(**options)


@main.command()
@click.argument("reference", type=_PATH)
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True, type=_PATH)
@_for_programs
@click.option(
    "--data-range",
    type=_Number(zero=False),
    help="The distance from black to white. Needed except for unsigned samples of up to 16 bits.",
)
@_reading
def compare(json: bool, csv: bool, **options: Any) -> None:
    """Score images against a reference: PSNR, SSIM and more.

    Images are compared as they are displayed, without alpha. For RGB, the two HVS metrics are of the luma.
    """
    style = _style(json, csv)
    from ._compare import run

    run(style=style, **options)


@main.command()
@click.argument("source", metavar="INPUT", type=_PATH)
@click.option("-o", "--output", required=True, metavar="OUTPUT", help="The file to write.")
@click.option("--count", type=click.IntRange(2, 8), help="How many levels there are.  [default: 3]")
@click.option(
    "--method",
    type=click.Choice(["auto", "fragments", "residual"], case_sensitive=False),
    default="auto",
    show_default=True,
    help="The other two are the published methods; residual is for two levels.",
)
@click.option(
    "--proportions",
    type=_Numbers(zero=False),
    metavar="P,P...",
    help="For fragments: the levels' relative areas, darkest first.",
)
@_force
@_reading
def levels(**options: Any) -> None:
    """Restore an image that has only a few true brightness levels.

    For scans, masks and tomography slices. Each channel and each page has levels of its own.
    """
    from ._levels import run

    run(**options)


@main.command()
@click.option(
    "-o",
    "--output",
    "folder",
    type=_PATH,
    default="gpuimg-demo",
    metavar="FOLDER",
    show_default=True,
    help="Where to save the pictures.",
)
def demo(folder: Path) -> None:
    """Add camera noise to a generated scene, and remove it blind."""
    from ._demo import run

    run(folder)


@main.command()
@_flag("--check", help="Run every kernel against its portable form, and fail on a mismatch.")
def info(check: bool) -> None:
    """Show the backend in use, and check it."""
    from ._info import run

    run(check)
