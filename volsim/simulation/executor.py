"""Running tasks on threads, in order and in bounded memory."""

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from volsim.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


def usable_cpus() -> int:
    """The processors that this process may really use, under affinity masks and container quotas."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(cpus or 1, cpu_quota(Path("/")))))


def cpu_quota(root: Path) -> float:
    """The tightest limit of the Linux control groups that hold this process, in processors."""
    mount = root / "sys/fs/cgroup"
    folders = [mount, mount / "cpu"]
    for line in _words(root / "proc/self/cgroup"):
        group = Path(line.rpartition(":")[2].lstrip("/"))
        folders += [base / part for base in folders[:2] for part in (group, *group.parents)]
    quota = math.inf
    for folder in set(folders):
        version_1 = _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        limit = _words(folder / "cpu.max") or version_1
        if len(limit) == 2 and limit[0].isdecimal():
            quota = min(quota, int(limit[0]) / int(limit[1]))
    return quota


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def in_order(work: Callable[[T], R], tasks: Iterable[T], threads: int) -> Generator[R, None, None]:
    """Yield each task's result in turn, computing only a few ahead of the consumer."""
    if threads < 1:
        raise InputError(f"threads is {threads}, but must be at least 1")
    pending: deque[Future[R]] = deque()
    executor = ThreadPoolExecutor(threads, thread_name_prefix="volsim")
    try:
        for task in tasks:
            pending.append(executor.submit(work, task))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        executor.shutdown(cancel_futures=True)
