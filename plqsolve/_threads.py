"""Change a setting of the whole process for a while, whatever other threads are doing."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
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
        with ExitStack() as stack:
            if lock.acquire(blocking=False):
                stack.callback(lock.release)
                stack.enter_context(context())
            yield

    return guarded


_blas = cache(lambda: ThreadpoolController().select(user_api="blas"))

#: Keeps BLAS on one thread, for work too small to repay more.
single_thread = one_at_a_time(lambda: _blas().limit(limits=1))
