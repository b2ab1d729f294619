"""Timing, and the rows of the benchmark table."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "data" / "sample"
VOLSIM = str(Path(sys.executable).with_name("volsim"))


@dataclass(frozen=True)
class Row:
    work: str
    volsim: str
    peer: str
    result: str
    target: str
    met: bool | None


Benchmark = Callable[[Path], Iterator[Row]]
"""Takes a scratch folder."""


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def medians(*works: Callable[[], object], repeats: int) -> list[float]:
    """After one warm-up each, taking turns so that a drift in the machine's speed hits all alike."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def duration(time_taken: float) -> str:
    return f"{time_taken:.3g} s" if time_taken >= 1 else f"{1000 * time_taken:.3g} ms"


def race(
    work: str, ours: Callable[[], object], peer: Callable[[], object], target: float, repeats: int
) -> Row:
    our_time, peer_time = medians(ours, peer, repeats=repeats)
    ratio = peer_time / our_time
    return Row(
        work,
        duration(our_time),
        duration(peer_time),
        f"{ratio:.1f}x",
        f"{target:g}x",
        ratio >= target,
    )


def command(*words: object, env: Mapping[str, str] | None = None) -> None:
    environment = {**os.environ, **(env or {})}
    subprocess.run(
        [str(word) for word in words], check=True, stdout=subprocess.DEVNULL, env=environment
    )


def peak_megabytes(*words: object) -> float:
    """Through a small go-between, since a child's peak starts from that of its parent."""
    script = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", script, *map(str, words)]))
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6
