"""The cache of compiled kernels: what is loaded from it, and what is compiled anew."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support import INDEXES, ROOT, process
from volsim.numerics.arrays import Vector
from volsim.numerics.jit import cache, inline, kernel


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLSIM_CACHE_DIR", str(tmp_path / "cache"))
    cache.directory.cache_clear()
    yield tmp_path / "cache"
    cache.directory.cache_clear()


def tripled():
    """Run a new kernel object, which must look in the cache as a new process would."""

    @kernel
    def triple(values: Vector) -> None:
        values[0] *= 3

    values = np.array([2.0])
    triple(values)
    return values[0]


def flip_a_byte(entry):
    content = bytearray(entry.read_bytes())
    content[len(content) // 4] ^= 0xFF
    entry.write_bytes(content)


def link_elsewhere(entry):
    entry.symlink_to(entry.rename(entry.parent.parent / "elsewhere"))


@pytest.mark.parametrize(
    "spoil",
    [
        flip_a_byte,
        link_elsewhere,
        pytest.param(lambda entry: entry.write_bytes(entry.read_bytes()[:-100]), id="truncated"),
        pytest.param(lambda entry: entry.write_bytes(b""), id="empty"),
        pytest.param(lambda entry: entry.chmod(0o666), id="writable by all"),
        pytest.param(lambda entry: entry.chmod(0o620), id="writable by the group"),
    ],
)
def test_a_bad_entry_is_rebuilt_and_then_used(folder, spoil):
    tripled()
    (entry,) = folder.iterdir()
    spoil(entry)
    spoilt = entry.lstat().st_ino
    assert tripled() == 6
    rebuilt = entry.lstat()
    assert (rebuilt.st_ino != spoilt, rebuilt.st_mode) == (True, 0o100600)
    assert tripled() == 6
    assert (entry.lstat().st_ino, list(folder.iterdir())) == (rebuilt.st_ino, [entry])


def test_an_entry_is_read_only_under_its_name_and_by_its_owner(tmp_path, monkeypatch):
    cache.write_entry(tmp_path / "a", b"code")
    (tmp_path / "b").hardlink_to(tmp_path / "a")
    assert (cache.read_entry(tmp_path / "a"), cache.read_entry(tmp_path / "b")) == (b"code", None)
    other_user = os.getuid() + 1
    monkeypatch.setattr(os, "getuid", lambda: other_user)
    assert cache.read_entry(tmp_path / "a") is None


def test_an_entry_that_cannot_be_written_costs_only_time(folder):
    tripled()
    (entry,) = folder.iterdir()
    entry.unlink()
    entry.mkdir()
    assert (tripled(), list(folder.iterdir())) == (6, [entry])


def test_kernels_of_one_closure_have_entries_of_their_own(folder):
    def applied(step, mode):
        @kernel
        def apply(values: Vector) -> None:
            values[0] = step(values[0]) if mode is None else -step(values[0])

        values = np.array([3.0])
        apply(values)
        return values[0]

    double = inline(lambda x: 2 * x)
    square = inline(lambda x: x * x)
    assert [applied(double, None), applied(square, None), applied(square, 1.0)] == [6, 9, -9]


@pytest.mark.thorough
def test_each_processor_has_its_own_entry(folder):
    def run(**environment):
        script = "from tests.numerics.test_cache import tripled; assert tripled() == 6"
        subprocess.run(
            [sys.executable, "-c", script], env=os.environ | environment, cwd=ROOT, check=True
        )
        return {entry: entry.stat().st_ino for entry in folder.iterdir()}

    native = run()
    both = run(NUMBA_CPU_NAME="generic")
    assert (len(native), len(both)) == (1, 2)
    assert native.items() < both.items()
    assert run() == run(NUMBA_CPU_NAME="generic") == both


@pytest.mark.thorough
def test_disabling_numbas_jit_changes_nothing(folder, tmp_path):
    words = "run", INDEXES, "--paths", 200, "--seed", 1, "-o", tmp_path / "out"
    disabled = {"env": {**os.environ, "NUMBA_DISABLE_JIT": "1"}, "timeout": 600}
    cold, warm, plain = process(*words, **disabled), process(*words, **disabled), process(*words)
    for ended in (cold, warm):
        assert (ended.returncode, ended.stderr, ended.stdout) == (0, plain.stderr, plain.stdout)
