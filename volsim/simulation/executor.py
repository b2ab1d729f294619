"""Running tasks on threads or on a cluster, in order and in bounded memory."""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

from volsim.core.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


class Pool(Protocol):
    """The threads or processes that run one sequence of tasks."""

    def width(self) -> int:
        """Return how many tasks to keep in flight, which changes as workers come and go."""

    def submit(self, work: Callable[[T], R], task: T, /) -> Future[Any]:
        """Start a task."""

    def result(self, future: Future[Any]) -> Any:
        """Wait for a task, and return its result or raise its exception."""

    def shutdown(self) -> None:
        """Release the pool, once every task is finished or cancelled."""


class _ThreadPool(ThreadPoolExecutor):
    """A `Pool` of threads in this process."""

    def __init__(self, threads: int) -> None:
        if threads < 1:
            raise InputError(f"threads is {threads}, but must be at least 1")
        super().__init__(threads, "volsim")
        self._width = threads

    def width(self) -> int:
        return self._width

    def result(self, future: Future[R]) -> R:
        return future.result()


@dataclass(frozen=True)
class Cluster:
    """Other processes, which receive each task and its function by pickle."""

    pool: Callable[[], Pool]


Workers: TypeAlias = int | Cluster
"""A number of threads, or a cluster."""


def usable_cpus() -> int:
    """Return how many processors this process may use, under affinity masks and container quotas."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(cpus or 1, cpu_quota(Path("/")))))


def cpu_quota(root: Path) -> float:
    """Return the tightest limit, in processors, of the Linux control groups that hold this process."""
    quota = math.inf
    for folder in _control_groups(root, "cpu"):
        version_1 = _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        limit = _words(folder / "cpu.max") or version_1
        if len(limit) == 2 and limit[0].isdecimal():
            quota = min(quota, int(limit[0]) / int(limit[1]))
    return quota


def usable_memory() -> float:
    """Return the most bytes that this process could hold, or infinity if the system cannot tell."""
    if sys.platform == "win32":
        return math.inf
    import resource

    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    ulimit = math.inf if address_space == resource.RLIM_INFINITY else address_space
    return min(physical, ulimit, memory_quota(Path("/")))


def memory_quota(root: Path) -> float:
    """Return the tightest limit, in bytes, of the Linux control groups that hold this process."""
    quotas = (
        int(word)
        for folder in _control_groups(root, "memory")
        for word in _words(folder / "memory.max") + _words(folder / "memory.limit_in_bytes")
        if word.isdecimal()
    )
    return min(quotas, default=math.inf)


def _control_groups(root: Path, controller: str) -> set[Path]:
    """Return the folders in which this process's control groups, of version 1 or 2, may be."""
    mount = root / "sys/fs/cgroup"
    folders = [mount, mount / controller]
    for line in _words(root / "proc/self/cgroup"):
        group = Path(line.rpartition(":")[2].lstrip("/"))
        folders += [base / part for base in folders[:2] for part in (group, *group.parents)]
    return set(folders)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def in_order(
    work: Callable[[T], R], tasks: Iterable[T], threads: Workers
) -> Generator[R, None, None]:
    """Yield each task's result in turn, computing only a few ahead of the consumer."""
    pool: Pool = threads.pool() if isinstance(threads, Cluster) else _ThreadPool(threads)
    pending: deque[Future[Any]] = deque()

    def oldest_result() -> Any:
        result = pool.result(pending[0])  # if the wait fails, this task too is cancelled below
        pending.popleft()
        return result

    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            while len(pending) > pool.width() + 1:
                yield oldest_result()
        while pending:
            yield oldest_result()
    finally:
        for future in pending:
            future.cancel()
        pool.shutdown()
