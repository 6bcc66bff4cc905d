"""Runs items of work on threads, processes or a Dask cluster, and returns them in order."""

from __future__ import annotations

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

from evgrid.errors import ComputationError, InputError
from evgrid.powerflow.call import available_cores
from evgrid.study.workers import shipping

if TYPE_CHECKING:
    from evgrid.study.workers.cluster import Cluster

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Starting processes costs about this long, so work stays in this one until it has taken as much.
ALONE_SECONDS = 2.0
_MOST_WORKERS = 1024


class Workers:
    """`count` local workers (default: every core) or, with a `scheduler`, a Dask cluster's."""

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and not (type(count) is int and 1 <= count <= _MOST_WORKERS):
            raise InputError(
                f"workers must be a whole number from 1 to {_MOST_WORKERS:,}, but is {count!r}."
            )
        if count is not None and scheduler is not None:
            raise InputError("give workers or a scheduler, not both: a cluster has its own.")
        self.count = count or available_cores()
        self._scheduler = scheduler
        self._cluster: Cluster | None = None
        self._processes: Any = None
        self._alone_seconds = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._processes is not None:
            self._processes.shutdown(kill_workers=True)
        if self._cluster is not None:
            self._cluster.close()

    def map(
        self,
        work: Callable[[Item], Answer],
        items: Iterable[Item],
        algorithms: Iterable[str],
        threads: bool = False,
    ) -> Generator[Answer, None, None]:
        """`work` of each item, taking items only a little ahead of the answers.

        `algorithms` are the names that the work looks up. With `threads` it is safe in threads
        and spends most of its time outside the GIL. Close the iterator to drop what is under way.
        """
        rest = iter(items)
        if self._scheduler is not None:
            yield from self._on_cluster(shipping.pack(work, algorithms), rest)
        elif threads:
            yield from self._on_threads(work, rest)
        else:
            yield from self._on_processes(work, rest, algorithms)

    def _on_threads(self, work: Callable[[Any], Any], items: Iterator[Any]) -> Iterator[Any]:
        for item in items:
            # The first item imports and compiles, which two threads must not do at once.
            yield work(item)
            if self.count > 1:
                break
        with ThreadPoolExecutor(self.count) as pool:
            yield from _in_order(
                lambda item: pool.submit(work, item), Future.result, items, self._ahead
            )

    def _on_processes(
        self, work: Callable[[Any], Any], items: Iterator[Any], algorithms: Iterable[str]
    ) -> Iterator[Any]:
        while self.count == 1 or self._alone_seconds < ALONE_SECONDS:
            if (item := next(items, None)) is None:
                return
            start = time.perf_counter()
            answer = shipping.alone(work, item)
            self._alone_seconds += time.perf_counter() - start
            yield answer
        parcel = shipping.pack(work, algorithms)

        def submit(item: Any) -> Any:
            if self._processes is None:
                from joblib.externals.loky import ProcessPoolExecutor

                self._processes = ProcessPoolExecutor(
                    self.count, initializer=shipping.serve, initargs=(os.getpid(),)
                )
            return self._processes.submit(shipping.run, parcel, shipping.dumps(item))

        try:
            yield from _in_order(submit, Future.result, items, self._ahead)
        except BrokenExecutor as error:
            raise ComputationError(
                "a worker process died, most likely for lack of memory. Use fewer workers."
            ) from error

    def _on_cluster(self, parcel: shipping.Parcel, items: Iterator[Any]) -> Iterator[Any]:
        from evgrid.study.workers.cluster import Cluster

        cluster = self._cluster = self._cluster or Cluster(str(self._scheduler))
        submit = partial(cluster.submit, cluster.share(parcel))
        yield from _in_order(submit, cluster.result, items, cluster.ahead)

    def _ahead(self) -> int:
        return 2 * self.count


def _in_order(
    submit: Callable[[Any], Any],
    result: Callable[[Any], Any],
    items: Iterator[Any],
    ahead: Callable[[], int],
) -> Iterator[Any]:
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            while len(pending) >= ahead():
                yield result(pending.popleft())
        while pending:
            yield result(pending.popleft())
    finally:
        while pending:
            # Dask drops a task with its last future. To cancel it would wait for the scheduler.
            if isinstance(future := pending.pop(), Future):
                future.cancel()
