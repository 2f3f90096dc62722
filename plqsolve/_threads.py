"""Change a setting of the whole process for a while, whatever other threads are doing."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

Context = Callable[[], AbstractContextManager[Any]]


def one_at_a_time(context: Context) -> Context:
    """Return a context that does nothing while another thread, or this one, is inside it.

    If each thread saved and restored the setting, one would restore another's change for good.
    """
    lock = Lock()

    @contextmanager
    def guarded() -> Iterator[None]:
        if not lock.acquire(blocking=False):
            yield
            return
        try:
            with context():
                yield
        finally:
            lock.release()

    return guarded


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@one_at_a_time
def single_thread() -> AbstractContextManager[Any]:
    """Return a context in which BLAS uses one thread, for work too small to repay more."""
    several = any(library.num_threads != 1 for library in _blas().lib_controllers)
    return _blas().limit(limits=1) if several else nullcontext()
