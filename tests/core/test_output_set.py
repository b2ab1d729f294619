import errno
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from volsim.core.errors import InputError, StorageError
from volsim.core.output_set import OutputSet

NAMES = "abc"


def write_run(folder, text, names=NAMES):
    with OutputSet(folder, [folder / name for name in NAMES]) as outputs:
        for name in names:
            outputs.write(folder / name, text)
        outputs.publish()


def contents(folder, pattern="*"):
    return {path.name: path.read_text() for path in folder.glob(pattern)}


@pytest.fixture
def after_each_rename(monkeypatch):
    def install(action):
        def watched(rename):
            def call(path, target):
                result = rename(path, target)
                action()
                return result

            return call

        for name in ("rename", "replace"):
            monkeypatch.setattr(Path, name, watched(getattr(Path, name)))

    return install


def test_every_state_that_a_kill_could_leave_is_of_one_run(tmp_path, after_each_rename):
    write_run(tmp_path, "old")
    states = []
    after_each_rename(lambda: states.append(contents(tmp_path, "[!.]*")))
    write_run(tmp_path, "new", "ac")
    assert states == [
        {"a": "old", "b": "old"},
        {"a": "old"},
        {},
        {"a": "new"},
        {"a": "new", "c": "new"},
    ]
    assert contents(tmp_path) == states[-1]


def test_a_signal_waits_for_the_last_rename(tmp_path, after_each_rename):
    write_run(tmp_path, "old")
    seen = []
    handler = signal.signal(signal.SIGTERM, lambda *_: seen.append(contents(tmp_path)))
    after_each_rename(lambda: signal.raise_signal(signal.SIGTERM))
    try:
        write_run(tmp_path, "new")
    finally:
        signal.signal(signal.SIGTERM, handler)
    assert seen == [dict.fromkeys(NAMES, "new")] * 6


def test_a_failed_rename_brings_the_earlier_run_back(tmp_path, monkeypatch):
    write_run(tmp_path, "old")
    replace = Path.replace

    def failing(path, target):
        if target.name == "c":
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(StorageError):
        write_run(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old")


def test_overlapping_runs_take_turns(tmp_path, after_each_rename):
    runs_seen = []
    after_each_rename(lambda: runs_seen.append(set(contents(tmp_path, "[!.]*").values())))
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(lambda run: write_run(tmp_path, str(run)), range(24)))
    assert max(map(len, runs_seen)) == 1
    assert contents(tmp_path) == dict.fromkeys(NAMES, *runs_seen[-1])


def test_links_are_written_through_and_a_folder_is_refused(tmp_path):
    (tmp_path / "a").symlink_to("elsewhere")
    (tmp_path / "b").symlink_to(os.devnull)
    (tmp_path / ".volsim.lock").touch()  # as a killed run leaves it
    for text in ("old", "new"):
        write_run(tmp_path, text)
    assert contents(tmp_path) == {"a": "new", "b": "", "c": "new", "elsewhere": "new"}
    assert (tmp_path / "a").is_symlink()
    (tmp_path / "d" / "b").mkdir(parents=True)
    with pytest.raises(InputError, match="is a folder"):
        write_run(tmp_path / "d", "new", "a")
