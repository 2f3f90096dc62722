"""Compile with numba, and keep the machine code for the next process where that is possible."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return ``numba.njit(cache=True, **options)``, uncached if no folder can be written to."""

    def decorate(function: Callable[..., Any]) -> Any:
        # Machine code includes what it calls, but numba watches only the function's own file.
        # It names the cache after the function, so the name is made to follow all such files.
        function.__qualname__ += f"_{_fingerprint()}"
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:
            return njit(**options)(function)

    return decorate


@cache
def _fingerprint() -> str:
    """Digest the files that compile something: compiled code uses names from no others."""
    sources = map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))
    return sha256(b"".join(text for text in sources if b"compiled(" in text)).hexdigest()[:12]
