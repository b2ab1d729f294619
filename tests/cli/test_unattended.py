"""Real processes, real signals and real limits."""

import contextlib
import io
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import volsim
from tests.support import INDEXES, ROOT, VOLSIM, fitted, process

ENDLESS = "--paths", 400_000, "--seed", 1
SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGKILL]
# As on a system whose drafts cannot be nameless.
NAMED_DRAFTS = [
    sys.executable,
    "-c",
    "import os; del os.O_TMPFILE; from volsim.cli.main import main; main()",
]

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="watches processes through /proc")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    volsim.write_fit(fitted(), "fit.json")
    Path("old").write_text("precious")


def contents(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def started(*words, command=VOLSIM):
    def hear_interrupts():  # a test run in the background inherits an ignored SIGINT
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*command, *map(str, words)], preexec_fn=hear_interrupts, **pipes)


def wait_for_a_draft(running):
    for _ in range(12_000):
        assert running.poll() is None, running.stderr.read()
        for descriptor in Path(f"/proc/{running.pid}/fd").iterdir():
            with contextlib.suppress(OSError):
                if (
                    descriptor.readlink().is_relative_to(Path.cwd())
                    and descriptor.stat().st_size > 2**20
                ):
                    return
        time.sleep(0.01)
    pytest.fail("nothing was written")


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("command", "number"),
    [*((VOLSIM, s) for s in SIGNALS), *((NAMED_DRAFTS, s) for s in SIGNALS[:2])],
)
def test_a_signal_leaves_the_folder_as_it_was(command, number):
    before = contents()
    with started("simulate", "fit.json", *ENDLESS, "-o", "old", command=command) as running:
        wait_for_a_draft(running)
        running.send_signal(number)
        assert running.communicate(timeout=30) == (b"", b"")
    assert running.returncode == -number
    assert contents() == before


@pytest.mark.thorough
def test_an_interrupted_run_keeps_all_three_files_of_the_last_one():
    volsim.run(INDEXES, "out", overrides=["model=garch", "simulation.paths=100"])
    before = contents("out")
    with started("run", INDEXES, *ENDLESS) as running:
        wait_for_a_draft(running)
        running.terminate()
    assert contents("out") == before


@pytest.mark.thorough
@pytest.mark.parametrize("number", SIGNALS)
def test_an_interrupted_stream_has_no_footer(number):
    with started("simulate", "fit.json", *ENDLESS) as running:
        received = running.stdout.read(20_000_000)
        running.send_signal(number)
        received += running.stdout.read()
    with pytest.raises(pa.ArrowInvalid):
        pq.read_metadata(io.BytesIO(received))


def test_paths_that_explode_stop_the_stream_before_its_footer():
    fit = json.loads(Path("fit.json").read_text())
    fit["factors"]["NASDAQ"]["state"]["volatility"] = (
        3.5  # a few paths in a hundred thousand overflow
    )
    Path("wild.json").write_text(json.dumps(fit))
    ended = process("simulate", "wild.json", *ENDLESS)
    assert ended.returncode == 3
    assert b"of NASDAQ is not finite" in ended.stderr
    with pytest.raises(pa.ArrowInvalid):
        pq.read_metadata(io.BytesIO(ended.stdout))


@pytest.mark.parametrize(
    "words", [("simulate", "fit.json", *ENDLESS), ("calibrate", INDEXES), ("models",)]
)
@pytest.mark.thorough
def test_a_closed_pipe_ends_quietly(words):
    with started(*words) as running:
        running.stdout.close()
        assert running.stderr.read() == b""
    assert running.returncode == 141


@pytest.mark.thorough
@pytest.mark.parametrize("words", [("simulate", "fit.json", "--seed", 1), ("calibrate", INDEXES)])
def test_a_disk_that_fills_up_leaves_the_old_file(words):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    before = contents()
    ended = process(*words, "-o", "old", preexec_fn=small_disk)
    assert (ended.returncode, ended.stderr) == (
        1,
        b"error: old cannot be written: File too large\n",
    )
    assert contents() == before
    with Path("/dev/full").open("wb") as full:
        ended = process(*words, stdout=full, stderr=subprocess.PIPE, capture_output=False)
    assert ended.returncode == 1
    assert ended.stderr == b"error: standard output cannot be written: No space left on device\n"


def test_an_output_that_cannot_fit_is_refused_before_the_work(cli):
    cli("simulate", "fit.json", "--paths", 10**12, "-o", "old").refused("TiB", "free", code=1)
    cli("simulate", "fit.json", "-o", "nowhere/paths").refused("its folder does not exist", code=1)
    assert Path("old").read_text() == "precious"


@pytest.mark.thorough
def test_an_output_that_names_a_descriptor_appends():
    words = "simulate", "fit.json", "--paths", 1, "--horizon", 2, "--seed", 1, "--format", "csv"
    rows = process(*words).stdout
    with Path("old").open("ab") as log:
        for name in ("/dev/stdout", "/dev/fd/1"):
            assert process(*words, "-o", name, stdout=log, capture_output=False).returncode == 0
    assert rows.count(b"\n") == 3
    assert Path("old").read_bytes() == b"precious" + 2 * rows


@pytest.mark.thorough
def test_a_closed_standard_stream_fails_only_what_needs_it():
    def without(descriptor, *words):
        ended = process(*words, preexec_fn=lambda: os.close(descriptor))
        return ended.returncode, ended.stdout, ended.stderr

    small = "simulate", "fit.json", "--paths", 1, "--horizon", 2, "--format", "csv"
    refusal = b"error: standard output cannot be written: it is not open for writing\n"
    for words in [("models",), ("--version",), (*small, "--seed", 1)]:
        assert without(1, *words) == (1, b"", refusal)
    assert without(1, *small, "--seed", 1, "-o", "new") == (0, b"", b"")
    code, rows, _ = without(2, *small)  # the note on the drawn seed must not end up in the rows
    assert (code, len(rows.splitlines())) == (0, 3)
    assert without(2, "report", "missing") == (2, b"", b"")
    assert b"nothing is piped" in without(0, "report", "-")[2]
    with started(*small) as running:
        running.stderr.close()
        assert len(running.stdout.readlines()) == 3
    assert running.returncode == 0


def test_a_loop_of_links_is_named(cli):
    Path("loop").symlink_to("loop")
    for words in [
        ("calibrate", "loop"),
        ("calibrate", INDEXES, "-o", "loop"),
        ("calibrate", INDEXES, "--residuals", "loop/r.csv"),
        ("simulate", "fit.json", "-o", "loop"),
        ("simulate", "fit.json", "--resume", "-o", "loop"),
        ("report", "loop"),
        ("run", INDEXES, "-o", "loop"),
    ]:
        cli(*words).refused("form a loop")


def test_no_output_replaces_an_input(cli):
    shutil.copy(INDEXES, "report.json.csv")
    Path("c.yaml").write_text("data: {path: report.json.csv}")
    Path("link").symlink_to("report.json.csv")
    os.link("report.json.csv", "report.json")
    cli("simulate", "fit.json", "--paths", 10, "-o", "p")
    before = contents()
    for words in [
        ("calibrate", "c.yaml", "-o", "./c.yaml"),
        ("calibrate", "c.yaml", "-o", "link"),
        ("simulate", "fit.json", "-o", "fit.json"),
        ("report", "p", "-o", "p"),
        ("run", "c.yaml", "-o", "."),
        ("init", "link", "-o", "report.json.csv"),
    ]:
        cli(*words).refused("would overwrite the input")
    assert contents() == before


def test_an_output_goes_through_a_link_and_keeps_its_permissions(cli):
    Path("old").chmod(0o640)
    Path("link").symlink_to("old")
    assert (
        cli("calibrate", INDEXES, "-o", "link").code
        == cli("calibrate", INDEXES, "-o", os.devnull).code
        == 0
    )
    assert Path("link").is_symlink()
    assert Path(os.devnull).is_char_device()
    assert (Path("old").stat().st_mode & 0o777, volsim.read_fit("old").converged) == (0o640, True)


@pytest.mark.thorough
def test_eight_first_runs_at_once_agree(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLSIM_CACHE_DIR", str(tmp_path / "cache"))
    words = (
        "run",
        INDEXES,
        "--set",
        "model=gbm",
        "--set",
        "data.columns=SP500",
        "--paths",
        200,
        "--seed",
        1,
    )
    runs = [started(*words, "-o", "same") for _ in range(8)]
    results = [(*running.communicate(), running.returncode) for running in runs]
    later = process(*words, "-o", "later")
    assert results == [(later.stdout, b"", 0)] * 8
    assert contents("same") == contents("later")
    assert list((tmp_path / "cache").rglob("*.kernel"))


@pytest.mark.thorough
def test_it_needs_no_home_no_locale_and_no_place_to_write(tmp_path):
    shutil.copytree(ROOT / "volsim", "site/volsim", ignore=shutil.ignore_patterns("__pycache__"))
    installed = set(Path("site").rglob("*"))
    Path("p.csv").write_bytes(INDEXES.read_bytes().replace(b"SP500", "Zürich".encode()))
    bare = {
        "LANG": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    bare |= {"PYTHONPATH": "site", "VOLSIM_CACHE_DIR": "old/not-a-folder"}
    ended = process(
        "run",
        "p.csv",
        "--set",
        "model=gbm",
        "--set",
        "dependence=independent",
        "--paths",
        200,
        "--seed",
        1,
        env=bare,
    )
    assert (ended.returncode, ended.stderr) == (0, b"")
    assert "Z\\xfcrich" in ended.stdout.decode("ascii")
    assert set(Path("site").rglob("*")) == installed


def test_the_cache_falls_back_to_a_private_temporary_folder(tmp_path):
    def directory():
        script = "from volsim.numerics.jit import cache; print(cache.directory())"
        return subprocess.check_output(
            [sys.executable, "-c", script], env={"TMPDIR": str(tmp_path)}, text=True
        ).strip()

    private = tmp_path / f"volsim-{os.getuid()}"
    assert directory() == str(private)
    private.chmod(0o777)
    assert directory() == "None"


def test_threads_default_to_the_processors_allowed():
    script = "from volsim.simulation.executor import usable_cpus; print(usable_cpus())"
    one = {min(os.sched_getaffinity(0))}
    assert (
        subprocess.check_output(
            [sys.executable, "-c", script], preexec_fn=lambda: os.sched_setaffinity(0, one)
        )
        == b"1\n"
    )
