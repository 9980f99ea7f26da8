"""``gpuimg audit``."""

from pathlib import Path
from typing import Any

import click

from ..auditing import audit
from ..auditing.internal import harmed_area
from ..files.internal import Job, Reader, checked_stack_axis, choose_axes, warn_of_other_pages, write_text
from ..io import ImageFile
from ..io.internal import decoded_bytes, load
from ..report import audit_section, page
from ._analyze import check_outputs
from ._batch import Outcome, conclude
from ._compare import in_words
from ._console import say
from ._tables import print_rows


def run(
    *,
    noisy: Path,
    result: Path,
    json: bool,
    report: Path | None,
    stack: str,
    stack_axis: str | None,
    force: bool,
    **reading: Any,
) -> None:
    jobs, reader = [Job(path, path) for path in (noisy, result)], Reader(**reading)
    stack_axis = checked_stack_axis(stack_axis)
    check_outputs([report] if report else [], jobs, force=force)
    outcomes = [Outcome(job).then(lambda job, _: _read(reader, job.source)) for job in jobs]
    for outcome in outcomes:
        outcome.tell()
    conclude(outcomes, "read", quiet=True)
    before, after = (outcome.value for outcome in outcomes)
    if before.colours.squeeze().shape != after.colours.squeeze().shape:  # a format may drop an axis of one
        raise ValueError(
            f"{result}: it is {in_words(after)}, and the noisy file {in_words(before)}; they must match"
        )

    axes = choose_axes(before, stack, stack_axis)
    cleaned = after.colours.reshape(before.colours.shape)
    found = audit(before.colours, cleaned, stack_axis=axes, channel_axis=before.channel_axis)
    if json:
        row = {"file": click.format_filename(noisy), "result": click.format_filename(result)}
        findings = {"passed": found.passed, "verdict": found.verdict, "harmed_area": harmed_area(found.map)}
        print_rows([row | findings], (), "json")
    else:
        click.echo(found.verdict)
    if report:
        sections = [(click.format_filename(result), audit_section(before, after, found))]
        write_text(report, page(sections), force=force)
        say(f"wrote {report}")


def _read(reader: Reader, path: Path) -> ImageFile:
    """As it is displayed, since another program may have turned the result's pixels upright."""
    with reader.open(path) as image:
        warn_of_other_pages(image, "audited")
        reader.check_room(2 * decoded_bytes(image))
        return load(image).as_displayed()
