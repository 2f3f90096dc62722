"""Refuse, before any work, a problem whose matrices cannot be held."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

_COPIES, _KERNEL_COPIES = 6, 3  # of the Gram matrix and of the kernel that tuning holds at once
_GIB = 2**30
_ANY_MACHINE = _GIB // 4


class TooLargeError(MemoryError, ValueError):
    """A problem would not fit in this machine's memory."""


def require_memory(samples: int, n: int, inputs: int) -> None:
    """Raise if n taps for each input are too many for this machine."""
    unknowns = n * inputs
    needed = np.dtype(float).itemsize * (
        _COPIES * min(samples, unknowns) * unknowns + _KERNEL_COPIES * n * n
    )
    if needed > _ANY_MACHINE and (reason := _shortage(needed)):
        raise TooLargeError(
            f"n={n} is too large: {unknowns:,} taps in all on {samples:,} samples need about "
            f"{needed / _GIB:,.1f} GiB of memory, and {reason}. Use fewer taps, after resampling "
            "to a lower rate if need be"
        )


def _shortage(needed: int) -> str | None:
    """Say why the machine, or a container's share of it, lacks so many bytes, if it does."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if limit := min((limit for limit in limits if limit > 0), default=None):
        return f"the limit on this machine is {limit / _GIB:.1f} GiB" if needed > limit else None
    try:  # the limit is unknown, as on Windows: ask for the memory, without touching it
        np.empty(needed, dtype=np.uint8)
    except (MemoryError, ValueError):
        return "this machine refuses to allocate that much"
    return None
