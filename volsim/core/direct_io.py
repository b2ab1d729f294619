"""Writing and reading gigabytes without passing them through the system's page cache.

Filling that cache can take more processor time than making or measuring the paths, and it evicts what
other programs keep there. Small files, pipes and systems without direct I/O use the cache as usual.
"""

import contextlib
import errno
import mmap
import os
import stat
import weakref
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, BinaryIO

_CACHED_BYTES = 2**26  # a file of up to 64 MB is written as usual, and so is read back faster
_CHUNK_BYTES = 2**23  # a multiple of any disk's block, as direct writes must be
_CHUNKS_UNDER_WAY = 2
PAGE_BYTES = 4096
"""The offset, the size and the memory of a direct read must be multiples of this."""


class BulkWriter:
    """Appends to an open file, by direct I/O on a thread of its own once the file has grown large.

    Call `finish` after the last write, and `close` in any case.
    """

    def __init__(self, file: BinaryIO, keep_cached: bool = False) -> None:
        """Set `keep_cached` for a file that will be read back at once."""
        self._file, self._written, self._keep_cached = file, 0, keep_cached
        self._direct: _DirectFile | None = None

    def write(self, data: Any) -> None:
        view = memoryview(data).cast("B")
        usual = max(_CACHED_BYTES - self._written, 0)
        self._written += len(view)
        if self._direct:
            self._direct.write(view)
        elif 0 < usual <= len(view) and not self._keep_cached:
            self._file.write(view[:usual])
            self._direct = _DirectFile.continuing(self._file, _CACHED_BYTES)
            (self._direct or self._file).write(view[usual:])
        else:
            self._file.write(view)

    def finish(self) -> None:
        """Wait for the writes under way, and hand the last bytes to the file."""
        if self._direct:
            offset, rest = self._direct.finish()
            self._file.seek(offset)
            self._file.write(rest)

    def close(self) -> None:
        if self._direct:
            self._direct.close()
            self._direct = None


class _DirectFile:
    """A second descriptor of a file, which takes whole chunks from page-aligned memory."""

    def __init__(self, descriptor: int, offset: int) -> None:
        self._descriptor, self._offset = descriptor, offset
        self._thread = ThreadPoolExecutor(1, "volsim-disk")
        self._under_way: deque[Future[memoryview]] = deque()
        self._chunk, self._filled = _new_chunk(), 0

    @classmethod
    def continuing(cls, file: BinaryIO, size: int) -> "_DirectFile | None":
        """Reopen a regular file that holds just `size` bytes, or return None if that cannot be done."""
        file.flush()
        with contextlib.suppress(OSError, AttributeError):  # not a real file, or not such a system
            status = os.fstat(file.fileno())
            if stat.S_ISREG(status.st_mode) and status.st_size == file.tell() == size:
                return cls(_reopened(file, os.O_WRONLY), size)
        return None

    def write(self, data: memoryview) -> None:
        while len(data):
            count = min(len(data), _CHUNK_BYTES - self._filled)
            self._chunk[self._filled : self._filled + count] = data[:count]
            self._filled, data = self._filled + count, data[count:]
            if self._filled == _CHUNK_BYTES:
                self._under_way.append(self._thread.submit(self._save, self._chunk, self._offset))
                is_busy = len(self._under_way) > _CHUNKS_UNDER_WAY
                self._chunk = self._under_way.popleft().result() if is_busy else _new_chunk()
                self._offset, self._filled = self._offset + _CHUNK_BYTES, 0

    def _save(self, chunk: memoryview, offset: int) -> memoryview:
        """Write a chunk, and return its memory for another."""
        done = 0
        while done < len(chunk):
            try:
                done += os.pwrite(self._descriptor, chunk[done:], offset + done)
            except OSError as error:
                # Some file systems refuse only now, and so does any after a partial write.
                if error.errno != errno.EINVAL or not self._use_the_cache():
                    raise
        return chunk

    def _use_the_cache(self) -> bool:
        """Turn direct I/O off, and tell whether it was on."""
        import fcntl

        flags = fcntl.fcntl(self._descriptor, fcntl.F_GETFL)
        fcntl.fcntl(self._descriptor, fcntl.F_SETFL, flags & ~os.O_DIRECT)
        return bool(flags & os.O_DIRECT)

    def finish(self) -> tuple[int, memoryview]:
        """Wait for the whole chunks, and return where they end and the bytes that are left over."""
        while self._under_way:
            self._under_way.popleft().result()
        return self._offset, self._chunk[: self._filled]

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        os.close(self._descriptor)


def _new_chunk() -> memoryview:
    memory = mmap.mmap(-1, _CHUNK_BYTES, flags=mmap.MAP_PRIVATE)
    with contextlib.suppress(OSError):  # the disk takes a few large pages faster than many small
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memoryview(memory)


class DirectReader:
    """A second descriptor of a large file that is not in the page cache."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        weakref.finalize(self, os.close, descriptor)

    @classmethod
    def if_faster(cls, file: BinaryIO) -> "DirectReader | None":
        """Reopen a file, unless it is small or its middle is cached, or that cannot be done.

        Asking has the system cache the middle. So a file that is read a second time is then cached
        whole, which spares a slow disk the third.
        """
        with contextlib.suppress(OSError, AttributeError):  # not a real file, or not such a system
            middle = os.fstat(file.fileno()).st_size // 2
            try:
                if middle > _CACHED_BYTES:
                    os.preadv(file.fileno(), [bytearray(1)], middle, os.RWF_NOWAIT)
            except BlockingIOError:
                return cls(_reopened(file, os.O_RDONLY))
        return None

    def read_into(self, pages: memoryview, offset: int) -> int:
        """Read whole pages, and return the number of bytes, which is zero if the system refuses."""
        with contextlib.suppress(OSError):  # an ordinary read then reports any fault of the disk
            return os.preadv(self._descriptor, [pages], offset)
        return 0


def _reopened(file: BinaryIO, access: int) -> int:
    """Open a file again for direct I/O, since the flag would affect all who share its descriptor."""
    return os.open(f"/proc/self/fd/{file.fileno()}", access | os.O_DIRECT)
