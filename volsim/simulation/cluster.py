"""Running tasks on a Dask cluster."""

import contextlib
import importlib
import logging
import math
import os
import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, wait
from typing import Any

from volsim.core.errors import InputError, StorageError, listing
from volsim.core.version import __version__
from volsim.simulation.executor import Cluster, Workers, usable_cpus

LOCAL = "local"
_LOOPBACK = "127.0.0.1"
_RECOUNT_SECONDS = 1.0  # how often the scheduler is asked how many threads it has
_TIMEOUT_VARIABLE = "VOLSIM_WORKER_TIMEOUT"
_DEFAULT_TIMEOUT = 300.0  # seconds; enough for a batch system to start or replace a worker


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
    timeout = _worker_timeout()
    with contextlib.ExitStack() as stack:
        where = stack.enter_context(_local(distributed, count)) if scheduler == LOCAL else scheduler
        try:
            client = stack.enter_context(distributed.Client(where, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise StorageError(
                f"the scheduler {scheduler} cannot be reached ({error}); check its address and the "
                "TLS settings"
            ) from None
        census = _Census(client, scheduler, timeout, note)
        try:
            while not census.threads():
                time.sleep(_RECOUNT_SECONDS / 10)
            _require_our_version(client.run(_version_probe()))
            yield Cluster(lambda: _DaskPool(client, census))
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


def _worker_timeout() -> float:
    """Return the number of seconds for which a scheduler may be without workers."""
    text = os.environ.get(_TIMEOUT_VARIABLE)
    try:
        seconds = float(text or _DEFAULT_TIMEOUT)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise InputError(
            f"{_TIMEOUT_VARIABLE} is {text}; give a positive number of seconds, or inf"
        )
    return seconds


def _version_probe() -> Callable[[], str]:
    """Return a function that tells a worker's version of volsim.

    Being nested, it is sent whole and not by name, so it also runs where volsim is missing.
    """

    def version() -> str:
        try:
            package = importlib.import_module("volsim")  # every release has its version here
        except ImportError:
            return "none"
        return str(package.__version__)

    return version


def _require_our_version(versions: Mapping[str, str]) -> None:
    """Refuse workers that have another version of volsim, or none. `versions` is by address."""
    others = [
        f"{address} has {installed}"
        for address, installed in versions.items()
        if installed != __version__
    ]
    if others:
        raise InputError(
            f"every worker needs volsim {__version__}, but {listing(others)}; install it"
        )


class _Census:
    """Counts a scheduler's threads, and gives up on one that stays without workers."""

    def __init__(
        self, client: Any, scheduler: str, timeout: float, note: Callable[[str], None]
    ) -> None:
        self._client, self._scheduler, self._timeout, self._note = client, scheduler, timeout, note
        self._threads, self._counted = 0, -math.inf
        self._deadline: float | None = None

    def threads(self) -> int:
        """Return the number of threads. Raises StorageError if it has been zero for too long."""
        if not self._threads or time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._threads, self._counted = self._recount(), time.monotonic()
        if self._threads:
            self._deadline = None
        elif self._deadline is None:
            self._note(f"waiting for a worker to join {self._scheduler}")
            self._deadline = self._counted + self._timeout
        elif self._counted > self._deadline:
            raise StorageError(
                f"the scheduler {self._scheduler} has had no worker for {self._timeout:g} seconds; "
                f"start one, or set {_TIMEOUT_VARIABLE} to wait longer"
            )
        return self._threads

    def _recount(self) -> int:
        if self._client.status == "running":
            with contextlib.suppress(OSError):
                return sum(self._client.nthreads().values())
        raise StorageError(
            f"the connection to the scheduler {self._scheduler} was lost; check its logs"
        )


class _DaskPool:
    """A `Pool` of Dask workers. Each task checks its worker's version, as workers may join late."""

    def __init__(self, client: Any, census: _Census) -> None:
        self._executor, self._census = client.get_executor(pure=False), census

    def width(self) -> int:
        """Return twice the workers' threads, so that none of them waits for a task."""
        return 2 * self._census.threads()

    def submit(self, work: Callable[[Any], Any], task: Any, /) -> Future[Any]:
        from distributed.protocol.pickle import dumps

        version, expected = _version_probe(), __version__

        # This too is sent whole. The task stays pickled until the worker is known to understand it.
        def volsim_task(pickled: bytes) -> tuple[dict[str, str], Any]:
            from distributed import get_worker

            if (installed := version()) != expected:
                return {get_worker().address: installed}, None
            function, argument = pickle.loads(pickled)
            return {}, function(argument)

        future: Future[Any] = self._executor.submit(volsim_task, dumps((work, task)))
        return future

    def result(self, future: Future[Any]) -> Any:
        while not wait([future], _RECOUNT_SECONDS).done:
            self._census.threads()
        other_versions, result = future.result()
        _require_our_version(other_versions)
        return result

    def shutdown(self) -> None:
        self._executor.shutdown()
