"""How long the command keeps its user waiting: ``python -m bench.startup``.

Each run is a new process. The first ``denoise`` has an empty Numba cache, so it compiles.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from gpuimg import io, simulate

from .common import print_table

REPEATS = 5


def run(folder: Path, *arguments: str) -> tuple[float, str]:
    """The seconds that Python takes with these arguments, and what it says on standard error."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    start = time.perf_counter()
    result = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    if result.returncode:
        raise SystemExit(result.stderr)
    return time.perf_counter() - start, result.stderr


def main() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        source, target = folder / "noisy.png", folder / "clean.png"
        io.write(source, simulate.camera_noise(simulate.scene((512, 512)), 12))
        denoise = ("-m", "gpuimg", "denoise", str(source), "-o", str(target), "--force", "--quiet")

        def typical(*arguments: str) -> float:
            return median(run(folder, *arguments)[0] for _ in range(REPEATS))

        first, notice = run(folder, *denoise)
        peer = typical("-c", "import numpy, numba")
        rows = [
            ("`gpuimg --help`", typical("-m", "gpuimg", "--help"), 0.4),
            ("first `gpuimg denoise`, 512x512 RGB", first, 20),
            ("later `gpuimg denoise`", typical(*denoise), 1.5),
        ]
    print_table(
        ("command", "seconds", "target", f"times `import numpy, numba` ({peer:.2f} s)"),
        [(command, seconds, f"{target:g}", seconds / peer) for command, seconds, target in rows],
    )
    print(f"The first run said: {notice.strip() or 'nothing'}")


if __name__ == "__main__":
    main()
