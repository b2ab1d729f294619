"""Running tasks on a Dask cluster."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from volsim.core.errors import InputError, StorageError, listing
from volsim.core.version import __version__
from volsim.simulation.executor import Cluster, Workers, usable_cpus

LOCAL = "local"
_LOOPBACK = "127.0.0.1"
_RECOUNT_SECONDS = 5.0  # how often the scheduler is asked how many threads it has


@contextlib.contextmanager
def workers(
    scheduler: str | None, threads: int | None, note: Callable[[str], None]
) -> Iterator[Workers]:
    """Connect to a scheduler's workers or, without a scheduler, give a number of threads.

    The scheduler "local" starts as many processes as there would have been threads.
    """
    count = threads or usable_cpus()
    if scheduler is None:
        yield count
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask; install volsim with its extra `cluster`, or `dask[distributed]`"
        ) from None
    with contextlib.ExitStack() as stack:
        where = stack.enter_context(_local(distributed, count)) if scheduler == LOCAL else scheduler
        try:
            client = stack.enter_context(distributed.Client(where, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise StorageError(
                f"the scheduler {scheduler} cannot be reached ({error}); check its address and the "
                "TLS settings"
            ) from None
        if not client.nthreads():
            note(f"waiting for a worker to join {scheduler}")
            client.wait_for_workers(1)
        _require_our_version(client)
        try:
            yield Cluster(lambda: client.get_executor(pure=False), _Width(client))
        except (
            distributed.KilledWorker,
            distributed.comm.CommClosedError,
            CancelledError,
        ) as error:
            raise StorageError(
                f"the cluster failed ({type(error).__name__}); check its logs and its workers' memory"
            ) from None


def _local(distributed: Any, processes: int) -> Any:
    """Start a cluster on this machine that listens on the loopback address alone."""
    return distributed.LocalCluster(
        host=_LOOPBACK,
        n_workers=processes,
        threads_per_worker=1,
        memory_limit=None,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def _require_our_version(client: Any) -> None:
    """Refuse a cluster in which any worker has another version of volsim, or none."""

    def version() -> str:  # it is sent whole, so it runs where volsim is missing
        try:
            from volsim import __version__ as installed
        except ImportError:
            return "none"
        return installed

    others = [
        f"{address} has {installed}"
        for address, installed in client.run(version).items()
        if installed != __version__
    ]
    if others:
        raise InputError(
            f"every worker needs volsim {__version__}, but {listing(others)}; install it"
        )


class _Width:
    """Tells how many tasks to keep in flight: twice the workers' threads, so that none waits."""

    def __init__(self, client: Any) -> None:
        self._client, self._counted, self._threads = client, -_RECOUNT_SECONDS, 0

    def __call__(self) -> int:
        if not self._threads or time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._counted, self._threads = time.monotonic(), sum(self._client.nthreads().values())
        return 2 * self._threads
