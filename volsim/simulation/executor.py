"""Running tasks on threads or on a cluster, in order and in bounded memory."""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar

from volsim.core.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Cluster:
    """Other processes, which receive each task and its function by pickle."""

    executor: Callable[[], Executor]
    width: Callable[[], int]
    """How many tasks they can run at once, which changes as workers come and go."""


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
    if isinstance(threads, Cluster):
        executor, width = threads.executor(), threads.width
    elif threads < 1:
        raise InputError(f"threads is {threads}, but must be at least 1")
    else:
        executor, width = ThreadPoolExecutor(threads, "volsim"), partial(int, threads)
    pending: deque[Future[R]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(work, task))
            while len(pending) > width() + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
        executor.shutdown()
