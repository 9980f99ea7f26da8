"""The page on the command line is true of the command."""

import re
import shlex
from pathlib import Path

import pytest

from gpuimg.cli import main

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def manual():
    return (DOCS / "cli.md").read_text(encoding="utf-8")


def test_the_examples_run_in_order(cli, manual):
    examples = [shlex.split(line) for line in re.findall(r"^\$ (.*)", manual, re.MULTILINE)]
    for program, *arguments in examples:
        if program == "python":
            exec(arguments[-1], {})
        else:
            cli(*arguments)
    assert {arguments[1] for arguments in examples} >= main.commands.keys()


def test_the_documented_options_are_the_real_ones(manual):
    text = manual + (DOCS / "files.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"--[a-z][a-z-]+", text)) - {"--help", "--nthreads", "--nworkers"}
    real = {name for command in main.commands.values() for option in command.params for name in option.opts}
    assert documented == {name for name in real if name.startswith("--")} - {"--output"}
