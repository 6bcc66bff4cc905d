"""How Numba kernels are compiled, cached and announced."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

from numba import njit
from numba.core import event

from evgrid import progress

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code on disk.

    Numba caches beside the source or, if that is read-only, in the user's cache folder. It
    notices changes to the kernel's own file only, so one with callees elsewhere uses `kernel_from`.
    """
    try:
        return cast(Function, njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # No writable folder at all: compile in every process.
        return cast(Function, njit(nogil=True, error_model="numpy")(function))


def kernel_from(*sources: Path) -> Callable[[Function], Function]:
    """Like `kernel`, but compiled anew when any of `sources` changes."""

    def compile_it(function: Function) -> Function:
        checksum = crc32(b"".join(path.read_bytes() for path in sorted(sources)))
        function.__qualname__ += f"_{checksum:08x}"  # Numba names the cache file after this.
        return kernel(function)

    return compile_it


class _Announcer(event.Listener):
    """Explains the wait, once. Loading from the cache raises no such event."""

    told = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.told and module.startswith("evgrid"):
            self.told = True
            progress.notice("Compiling for this machine. Later runs use the cached code.")

    def on_end(self, happening: Any) -> None:
        """Nothing to say: the work goes on."""


event.register("numba:compile", _Announcer())
