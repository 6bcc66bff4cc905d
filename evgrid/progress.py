"""Progress and notices from long work. Silent unless a front end listens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

Advance = Callable[[int], None]


class Listener(Protocol):
    """What a front end implements to show progress."""

    def task(self, label: str, total: int) -> AbstractContextManager[Advance]: ...

    def notice(self, text: str) -> None: ...


_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send progress to `listener` inside the block."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()


@contextmanager
def task(label: str, total: int) -> Iterator[Advance]:
    """Work of `total` steps. Call the yielded function with the number of steps just done."""
    if _listeners:
        with _listeners[-1].task(label, total) as advance:
            yield advance
    else:
        yield lambda steps: None


def notice(text: str) -> None:
    """Tell the user something that explains a wait."""
    if _listeners:
        _listeners[-1].notice(text)
