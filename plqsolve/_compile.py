"""Compile with numba, and keep the machine code for the next process where that is possible."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import caching, serialize


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return ``numba.njit(**options)``, with a cache whose faults cost only a compilation."""

    def decorate(function: Callable[..., Any]) -> Any:
        # Machine code includes what it calls, but numba watches only the function's own file.
        # It names the cache after the function, so the name is made to follow all such files.
        function.__qualname__ += f"_{_fingerprint()}"
        dispatcher = njit(**options)(function)
        with suppress(Exception):  # no folder can be written to, or numba's internals have changed
            disk: Any = caching.FunctionCache(function)
            disk._cache_file = _CheckedFiles(disk._cache_file)
            dispatcher._cache = _Optional(disk)
        return dispatcher

    return decorate


class _Optional:
    """A numba cache in which a failed load is a miss, and a failed save is forgotten."""

    def __init__(self, disk: Any) -> None:
        self._disk = disk

    def __getattr__(self, name: str) -> Any:
        return getattr(self._disk, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._disk.load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self._disk.flush()  # or a damaged index would stop every later save
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            self._disk.save_overload(signature, result)


class _CheckedFiles:
    """The files of a numba cache, with a checksum: damaged machine code would crash the process.

    The key is stored too, since after a failed save the index may name another key's file.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(data)
        self._files.save(key, (key, sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        if (entry := self._files.load(key)) is None:
            return None
        stored, digest, content = entry
        return (
            pickle.loads(content) if (stored, digest) == (key, sha256(content).digest()) else None
        )


@cache
def _fingerprint() -> str:
    """Digest the files that compile something: compiled code uses names from no others."""
    sources = map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))
    return sha256(b"".join(text for text in sources if b"compiled(" in text)).hexdigest()[:12]
