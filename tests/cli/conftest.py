from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from gpuimg import io, simulate
from gpuimg.cli import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli():
    """Runs a command in this process and checks its exit status. An escaping exception fails the test."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        result.messages = [line for line in result.stderr.splitlines() if not line.startswith("compiling")]
        return result

    return run


@pytest.fixture(scope="session")
def clean():
    return simulate.scene((96, 128))


@pytest.fixture
def noisy(clean):
    """Writes the scene with noise of sigma 15 under each name, and returns the first one's pixels."""

    def write(*names):
        for seed, name in enumerate(names):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            io.write(name, simulate.white_noise(clean, 15, rng=seed))
        return np.array(io.read(names[0]).pixels)

    return write


@pytest.fixture
def tree():
    """Lists the files under a folder, hidden ones too."""
    return lambda folder: sorted(
        p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file()
    )
