"""For what can happen only once in a process."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]


def run_python(*arguments, folder=ROOT, **variables):
    """Run a new interpreter on the project in this folder, with these variables set and no backend chosen."""
    environment = {key: value for key, value in os.environ.items() if key != "GPUIMG_BACKEND"}
    environment |= {"PYTHONPATH": str(folder)} | variables
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
