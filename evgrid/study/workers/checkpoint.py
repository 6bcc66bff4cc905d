"""Keeps the finished part of a study on disk, so that the same study can go on from there.

A checkpoint is one hidden NumPy archive with no pickled object in it. Its name holds the study's
fingerprint, so a changed study never finds it.
"""

from __future__ import annotations

import json
import os
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from evgrid import progress

FORMAT = 1
SAVE_SECONDS = 2.0
_PREFIX = ".evgrid-unfinished-"


class Tracked(Protocol):
    """The step that is under way."""

    def arrays(self) -> dict[str, Any]: ...

    def restore(self, arrays: Mapping[str, Any]) -> None: ...


class Checkpoint:
    """`steps` are the finished steps of a study, as JSON values. With no `folder` nothing is kept.

    As a context, it saves when the block is left by an error or Ctrl-C, and is removed otherwise.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.steps: list[Any] = []
        self.kept = False
        self._folder = folder
        self._key: Callable[[], str] = str
        self._arrays: dict[str, Any] = {}
        self._tracked: Tracked | None = None
        self._unsaved = self._torn = False
        self._due = time.monotonic() + SAVE_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is not None:
            self._save()
        elif self._folder is not None and self._files():
            for path in self._folder.glob(f"{self._path().name}*"):
                with suppress(OSError):
                    path.unlink()

    def open(self, key: Callable[[], str]) -> None:
        """Take up what the study with the fingerprint `key()` left, if anything."""
        self._key = cache(key)
        if not self._files():
            return
        if not self._path().exists():
            progress.notice(
                f"{self._folder} holds unfinished work of a different study, which is not used. "
                f"Delete {_PREFIX}* there if you no longer need it."
            )
            return
        try:
            with np.load(self._path(), allow_pickle=False) as archive:
                arrays = dict(archive)
            head = json.loads(arrays.pop("head").tobytes())
            if (head["format"], head["key"]) != (FORMAT, self._key()):
                raise ValueError("it belongs to another study")
            self.steps, self._arrays, self.kept = head["steps"], arrays, True
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            progress.notice(f"{self._path()} is damaged, so the study starts afresh.")
        else:
            progress.notice("Resuming from the work that an earlier run finished.")

    def track(self, tracked: Tracked) -> None:
        """Keep `tracked` as the step under way, and give it what an earlier run had of it."""
        if self._arrays:
            tracked.restore(self._arrays)
        self._tracked, self._arrays = tracked, {}

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Change what is tracked. A change that is cut short is never saved."""
        self._torn = True
        yield
        self._torn, self._unsaved = False, True
        if time.monotonic() >= self._due:
            self._save()

    def finish(self, step: Any) -> None:
        """The step under way is done, and `step` is all that is needed of it."""
        with self.changing():
            self.steps.append(step)
            self._tracked = None

    def _files(self) -> list[Path]:
        return [] if self._folder is None else list(self._folder.glob(f"{_PREFIX}*"))

    def _path(self) -> Path:
        assert self._folder is not None
        return self._folder / f"{_PREFIX}{self._key()[:24]}.npz"

    def _save(self) -> None:
        if self._folder is None or self._torn or not self._unsaved:
            return
        path, start = self._path(), time.monotonic()
        head = json.dumps({"format": FORMAT, "key": self._key(), "steps": self.steps}).encode()
        arrays = self._tracked.arrays() if self._tracked else {}
        draft = path.with_name(f"{path.name}.{os.getpid()}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                np.savez(file, head=np.frombuffer(head, np.uint8), **arrays)
            draft.replace(path)
            self.kept, self._unsaved = True, False
        except OSError as error:
            progress.notice(f"Cannot write {path}: {error.strerror}. The work goes on unsaved.")
        finally:
            with suppress(OSError):
                draft.unlink()
        now = time.monotonic()
        # Saving takes at most a twentieth of the time, and a full disk is tried once a minute.
        self._due = now + (60 if self._unsaved else max(SAVE_SECONDS, 20 * (now - start)))
