"""Carries work to another process, which needs evgrid but none of the user's files."""

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import evgrid
from evgrid.charging.registry import own_algorithms, register
from evgrid.errors import ComputationError

# Solvers, engines and users' algorithms are not all safe in a worker that has several threads.
_one_at_a_time = threading.RLock()


class Parcel(NamedTuple):
    """A pickled function with the user's algorithms. It is never stored."""

    version: str
    content: bytes


def pack(work: Callable[[Any], Any], algorithms: Iterable[str]) -> Parcel:
    """Wrap up `work`. The code of an algorithm goes with it, unless its package is installed."""
    import cloudpickle

    classes = own_algorithms(algorithms)
    modules = {sys.modules.get(base.__module__) for kind in classes for base in kind.__mro__}
    local = [module for module in modules if _is_the_users(module)]
    local = [
        m for m in local if m and m.__name__ not in cloudpickle.list_registry_pickle_by_value()
    ]
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        return Parcel(evgrid.__version__, dumps((work, classes)))
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)


def dumps(value: Any) -> bytes:
    """Pickle `value`, with its closures."""
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError) as error:
        raise ComputationError(
            f"the study cannot be sent to other processes: {error}. Keep that object out of "
            "your algorithm's class and module, or use one worker."
        ) from error


def run(parcel: Parcel, item: bytes) -> Any:
    """What a worker does with one item."""
    if parcel.version != evgrid.__version__:
        raise ComputationError(
            f"a worker has evgrid {evgrid.__version__}, but this is {parcel.version}. "
            "Install the same version everywhere."
        )
    with _one_at_a_time:
        work, classes = _unpacked(parcel.content)
        for kind in classes:
            register(kind)
        return alone(work, pickle.loads(item))


def alone(work: Callable[[Any], Any], item: Any) -> Any:
    """`work` on one core, since BLAS rounds differently with the number of its threads."""
    with _thread_pools(len(sys.modules)).limit(limits=1):
        return work(item)


def serve(parent: int) -> None:
    """Make this process a local worker: it leaves Ctrl-C to its parent, and ends with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:  # Not so behind the launcher of a Windows environment.
        threading.Thread(target=watch, daemon=True).start()


@lru_cache(maxsize=1)
def _unpacked(content: bytes) -> Any:
    return pickle.loads(content)


@lru_cache(maxsize=1)
def _thread_pools(_modules: int) -> Any:
    """The search is slow, and finds something new only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _is_the_users(module: Any) -> bool:
    file = getattr(module, "__file__", None)
    if file is None or module.__name__.partition(".")[0] in {"evgrid", *sys.stdlib_module_names}:
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)
