"""Helpers that measure time and memory, and build the rows of the benchmark table."""

import compileall
import io
import os
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "data" / "sample"
VOLSIM = str(Path(sys.executable).with_name("volsim"))
_RELEASE = "5208928"


@dataclass(frozen=True)
class Row:
    """One row of the benchmark table, with its cells as text."""

    work: str
    volsim: str
    peer: str
    result: str
    target: str
    met: bool | None
    """Whether the target was met, or None if there is no target."""


Benchmark = Callable[[Path], Iterator[Row]]
"""A benchmark takes a scratch folder and yields its rows of the table."""


def seconds(work: Callable[[], object]) -> float:
    """Return the wall-clock time of one call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def medians(*works: Callable[[], object], repeats: int) -> list[float]:
    """Return each function's median time in seconds, after one warm-up call.

    The functions take turns, so that a drift in the machine's speed affects all alike.
    """
    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def duration(time_taken: float) -> str:
    """Format a time in seconds or milliseconds."""
    return f"{time_taken:.3g} s" if time_taken >= 1 else f"{1000 * time_taken:.3g} ms"


def race(
    work: str, ours: Callable[[], object], peer: Callable[[], object], target: float, repeats: int
) -> Row:
    """Time volsim and a peer. The target is met if volsim is at least `target` times as fast."""
    our_time, peer_time = medians(ours, peer, repeats=repeats)
    return speed_row(work, our_time, peer_time, target)


def speed_row(work: str, our_time: float, peer_time: float, target: float) -> Row:
    """Return the row for two times in seconds, with the target as in `race`."""
    ratio = peer_time / our_time
    return Row(
        work,
        duration(our_time),
        duration(peer_time),
        f"{ratio:.1f}x" if ratio >= 1 else f"{ratio:.2f}x",
        f"{target:g}x",
        ratio >= target,
    )


def time_ratio(work: str, times: list[float], most: float) -> Row:
    """Return the row that gives the ratio of two times, which must not exceed `most`."""
    our_time, peer_time = times
    result = f"{our_time / peer_time:.2f} times as long"
    return Row(
        work,
        duration(our_time),
        duration(peer_time),
        result,
        f"{most:g}",
        our_time <= most * peer_time,
    )


def command(*words: object, env: Mapping[str, str] | None = None) -> None:
    """Run a command and discard its output. `env` is added to the environment."""
    environment = {**os.environ, **(env or {})}
    subprocess.run(
        [str(word) for word in words], check=True, stdout=subprocess.DEVNULL, env=environment
    )


def released_source(folder: Path) -> Path | None:
    """Unpack the first release into a folder of its own, or return None without the git history."""
    archive = subprocess.run(["git", "archive", _RELEASE, "volsim"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as released_files:
        released_files.extractall(folder / "release", filter="data")
    compileall.compile_dir(folder / "release", quiet=1)
    return folder / "release"


def without_release(work: str) -> Row:
    """Return the row of a comparison that cannot be made because the release is not at hand."""
    return Row(work, "", "", "needs the git history", "", None)


def volsim_from(source: Path, *words: object) -> None:
    """Run a quiet volsim command from the package in `source`, which is `ROOT` or the release."""
    # -P keeps the working folder, which may be the checkout, off the module path.
    command(sys.executable, "-P", "-m", "volsim", *words, "-q", env={"PYTHONPATH": str(source)})


def peak_megabytes(*words: object) -> float:
    """Run a command and return its peak resident memory.

    It is started from a small intermediate process, because a child's peak starts from its
    parent's.
    """
    script = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", script, *map(str, words)]))
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6
