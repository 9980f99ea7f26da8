"""Keeping compiled loops on disk, each in a file that is named for all that its machine code depends on.

Numba's own scheme can run the wrong code. It watches only the file that a loop is in, though the loop takes
steps and constants from others. And it numbers a loop's entries in the order they are saved, so two processes
can take one number for different argument types. Numba still chooses the folder, and serialises the code.

This module relies on private parts of Numba. If it fails in any way, the loop is compiled instead.
"""

import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[2]
_SOURCES = ("backend/cpu/*.py", "kernels/cpu/*.py", "kernels/*.py")  # the portable forms hold constants
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_DIGEST_LENGTH = 16


class LoopCache(FunctionCache):
    """One loop's entries: ``<module>.<loop>-<digest of the sources>-<digest of the variant>.nbc``."""

    def __init__(self, loop: Callable[..., Any]) -> None:
        super().__init__(loop)
        file = Path(inspect.getfile(loop))
        self._loop = f"{file.stem}.{loop.__name__}-"
        self._release = self._loop + _digest(_shared_sources() + file.read_bytes())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            content = self._entry(sig, target_context.codegen()).read_bytes()
            checksum, code = content[:_DIGEST_LENGTH], content[_DIGEST_LENGTH:]
            if checksum.decode() == _digest(code):
                # Numba would first import all that it can compile, which takes longer than most calls.
                # Finished code needs only the runtime that counts references.
                rtsys.initialize(target_context)
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            if self._impl.check_cachable(data):
                code = dumps(self._impl.reduce(data))
                _write_atomically(self._entry(sig, data.codegen), _digest(code).encode() + code)
                self._remove_other_releases()

    def _entry(self, signature: Any, codegen: Any) -> Path:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        variant = repr((signature, codegen.magic_tuple(), versions, settings))  # the tuple describes the CPU
        return Path(self.cache_path, f"{self._release}-{_digest(variant.encode())}.nbc")

    def _remove_other_releases(self) -> None:
        """An upgrade leaves the cache behind."""
        for path in Path(self.cache_path).glob(f"{self._loop}*.nb[ci]"):
            if not path.name.startswith(self._release):
                path.unlink(missing_ok=True)


@cache
def _shared_sources() -> bytes:
    paths = sorted(path for pattern in _SOURCES for path in _PACKAGE.glob(pattern))
    return _digest(b"\0".join(path.read_bytes() for path in paths)).encode()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(8).hex()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
