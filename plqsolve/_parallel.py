"""Run tasks through joblib, and show their progress."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

from plqsolve._checks import whole_number
from plqsolve._progress import bar, check_progress

_TASKS_A_ROUND = 4  # for each worker, under a backend that returns nothing until all are done
_LONGEST_RUN = 16  # items for a worker at once: fewer share too little, more would still the bar


@dataclass(frozen=True)
class Runner:
    """How long computations are run: the options `n_jobs` and `progress`."""

    n_jobs: int | None = None
    progress: bool | None = None
    shared: Callable[[], Any] | None = None  # advances one bar that stands for all the others

    def __post_init__(self) -> None:
        if self.n_jobs is not None and whole_number(self.n_jobs, "n_jobs", least=-sys.maxsize) == 0:
            raise ValueError("n_jobs must be a number of workers, or -1 for all cores; got 0")
        check_progress(self.progress)

    def counter(
        self, description: str, total: int | None = None, *, iterations: bool = False
    ) -> AbstractContextManager[Callable[[], Any]]:
        """Return a context that yields a function to call after each step, as `bar` does."""
        if self.shared is not None:
            return nullcontext(self.shared)
        return bar(self.progress, description, total, iterations=iterations)

    @contextmanager
    def sharing(self, description: str) -> Iterator["Runner"]:
        """Yield a runner whose steps all advance one bar."""
        with self.counter(description) as tick:
            yield replace(self, shared=tick)

    def map(self, task: Callable[[Any], Any], items: Sequence[Any], description: str) -> list[Any]:
        """Return ``task(item)`` for each item, in order."""
        results = []
        with self.counter(description, len(items)) as tick:
            for result in each_result(task, items, self.n_jobs):
                results.append(result)
                tick()
        return results

    def starmap(
        self, task: Callable[..., Any], items: Sequence[tuple[Any, ...]], description: str
    ) -> list[Any]:
        """Return ``task(*item, runner)`` for each item, in order, where the task shows progress.

        A worker gets a run of items together, so that they share what they have in common.
        """
        if len(items) == 1:
            return [task(*items[0], self)]
        from joblib import effective_n_jobs

        if (workers := effective_n_jobs(self.n_jobs)) == 1:
            with self.sharing(description) as runner:
                return [task(*item, runner) for item in items]
        size = math.ceil(len(items) / (workers * math.ceil(len(items) / (workers * _LONGEST_RUN))))
        runs = [items[first : first + size] for first in range(0, len(items), size)]
        return list(chain(*self.map(partial(_one_by_one, task), runs, description)))


def _one_by_one(task: Callable[..., Any], items: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [task(*item, Runner(1, progress=False)) for item in items]


def each_result(
    task: Callable[[Any], Any], items: Sequence[Any], jobs: int | None, order: str = "generator"
) -> Iterator[Any]:
    """Yield ``task(item)`` for each item as soon as joblib's backend can hand it over."""
    from joblib import Parallel, delayed, effective_n_jobs, parallel

    calls = [delayed(task)(item) for item in items]
    if parallel.get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs=jobs, return_as=order)(calls)
        return
    size = _TASKS_A_ROUND * effective_n_jobs(jobs)
    with Parallel(n_jobs=jobs) as workers:
        for first in range(0, len(calls), size):
            yield from workers(calls[first : first + size])
