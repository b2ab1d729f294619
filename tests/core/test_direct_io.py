import contextlib
import errno
import io
import os
from pathlib import Path

import numpy as np
import pytest

import volsim
from tests.support import fitted
from volsim.core import direct_io
from volsim.core.direct_io import BulkWriter

CACHED, CHUNK = 2**14, 2**13
pytestmark = pytest.mark.skipif(not hasattr(os, "O_DIRECT"), reason="there is no direct I/O")


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(direct_io, "_CACHED_BYTES", CACHED)
    monkeypatch.setattr(direct_io, "_CHUNK_BYTES", CHUNK)


def write(file, content, pieces=7):
    with contextlib.closing(BulkWriter(file)) as writer:
        for piece in np.array_split(np.frombuffer(content, np.uint8), pieces):
            writer.write(piece)
        writer.finish()


@pytest.mark.parametrize("size", [0, CACHED, CACHED + 1, CACHED + CHUNK, 9 * CHUNK + 123])
@pytest.mark.parametrize("pieces", [1, 4, 50])
@pytest.mark.parametrize(("mode", "earlier"), [("wb", b""), ("ab", b""), ("ab", b"a log\n")])
def test_every_byte_arrives_in_its_place(size, pieces, mode, earlier):
    content = np.random.default_rng(size).bytes(size)
    Path("out").write_bytes(earlier)
    with Path("out").open(mode) as file:
        write(file, content, pieces)
        file.write(b"more")
    assert Path("out").read_bytes() == earlier + content + b"more"


def test_a_file_without_a_descriptor_gets_ordinary_writes():
    content, file = np.random.default_rng(0).bytes(9 * CHUNK), io.BytesIO()
    write(file, content)
    assert file.getvalue() == content


def test_a_partial_write_is_finished_through_the_cache(monkeypatch):
    content, pwrite = np.random.default_rng(0).bytes(9 * CHUNK), os.pwrite
    sizes = iter([CHUNK, 4096, 100])
    monkeypatch.setattr(
        os, "pwrite", lambda fd, data, at: pwrite(fd, data[: next(sizes, None)], at)
    )
    with Path("out").open("wb") as file:
        write(file, content)
    assert Path("out").read_bytes() == content


def test_a_full_disk_is_reported_and_leaves_no_file(monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "pwrite", full)
    monkeypatch.setattr(os, "O_DIRECT", 0)  # so that any file system takes the second descriptor
    with pytest.raises(volsim.StorageError, match=r"paths\.parquet cannot be written: No space"):
        volsim.simulate(fitted(), "paths.parquet", paths=500, horizon=10, seed=1)
    assert not list(Path().iterdir())


def test_a_file_that_is_not_cached_is_read_directly_and_gives_the_same_report(monkeypatch):
    name = "paths.parquet"
    volsim.simulate(fitted(), name, paths=2000, horizon=10, seed=1)
    preadv, sizes = os.preadv, []

    def uncached(descriptor, buffers, offset, flags=0):
        if flags:
            raise BlockingIOError
        sizes.append(preadv(descriptor, buffers, offset))
        return sizes[-1]

    monkeypatch.setattr(os, "preadv", uncached)
    direct = volsim.report(name)
    if not sizes:
        pytest.skip("this file system has no direct I/O")
    assert sum(sizes) > 2000 * 10 * 2 * 8
    monkeypatch.setattr(direct_io, "_CACHED_BYTES", 2**30)
    assert volsim.report(name) == direct
