"""The client of a Dask cluster. The scheduler gives a lost worker's items to another."""

import logging
import time
import warnings
from concurrent.futures import CancelledError
from contextlib import suppress
from secrets import token_hex
from typing import Any

from evgrid import progress
from evgrid.errors import ComputationError, InputError
from evgrid.study.workers import shipping

CONNECT_SECONDS = 10.0
NO_WORKER_SECONDS = 120.0
_POLL_SECONDS = 2.0
_LOG = logging.getLogger("distributed.client")


def _is_plain(record: logging.LogRecord) -> bool:
    """Dask logs tracebacks when the scheduler goes, which our own error explains better."""
    return not record.exc_info


class Cluster:
    """A connection to the scheduler at `address`."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: pip install 'evgrid[cluster]'.") from None
        advice = "Start one with `dask scheduler`, and give its address, such as tcp://HOST:8786."
        if not address.strip():  # Dask would start a cluster of its own.
            raise InputError(f"the scheduler's address is empty. {advice}")
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address} ({error}). {advice}"
            ) from error
        _LOG.addFilter(_is_plain)
        self._address = address
        self._workers = 0
        self._counted_at = self._staffed_at = time.monotonic()
        self._count_workers()
        if not self._workers:
            progress.notice(f"Waiting for a worker. Start one with: dask worker {address}")

    def share(self, parcel: shipping.Parcel) -> Any:
        """The parcel as a task. Scattered data would be lost with the worker that holds it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(shipping.Parcel, parcel.version, parcel.content)

    def submit(self, parcel: Any, item: Any) -> Any:
        return self._submit(shipping.run, parcel, shipping.dumps(item))

    def ahead(self) -> int:
        """How many items to keep under way. Workers may come and go."""
        if time.monotonic() - self._counted_at > _POLL_SECONDS:
            self._count_workers()
        return 3 * max(self._workers, 1)

    def result(self, future: Any) -> Any:
        """Wait for `future`, but not for ever on a cluster that cannot finish it."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if future.done():
                    raise
                self._count_workers()
            except (CancelledError, CommClosedError) as error:
                raise self._lost() from error
            except KilledWorker as error:
                raise ComputationError(
                    "the same days killed several workers, most likely for lack of memory. "
                    "Give each worker more."
                ) from error
            except (ImportError, RuntimeError) as error:
                if isinstance(error, RuntimeError) and "deserializ" not in str(error):
                    raise
                raise ComputationError(
                    f"the cluster at {self._address} cannot load the study: {error}. Install the "
                    "same Python, evgrid and algorithm packages on the scheduler and every worker."
                ) from error

    def close(self) -> None:
        """Leave the cluster running for others."""
        with suppress(OSError):
            self._client.close(timeout=_POLL_SECONDS)
        _LOG.removeFilter(_is_plain)

    def _submit(self, function: Any, *arguments: Any) -> Any:
        if self._client.status != "running":
            raise self._lost()
        return self._client.submit(function, *arguments, key=f"evgrid-{token_hex(16)}")

    def _count_workers(self) -> None:
        if self._client.status != "running":
            raise self._lost()
        try:
            self._workers = len(self._client.nthreads())
        except (OSError, CancelledError) as error:
            raise self._lost() from error
        self._counted_at = time.monotonic()
        if self._workers:
            self._staffed_at = self._counted_at
        elif self._counted_at - self._staffed_at > NO_WORKER_SECONDS:
            raise ComputationError(
                f"the scheduler at {self._address} has had no worker for {NO_WORKER_SECONDS:g} s. "
                f"Start some with: dask worker {self._address}"
            )

    def _lost(self) -> ComputationError:
        return ComputationError(f"lost the Dask scheduler at {self._address}. Start it again.")
