"""The pages in headless Chromium, served from this machine so that any request shows."""

import functools
import http.server
import json
import os
import re
import shutil
import subprocess
import threading

import pytest

import volsim
from tests.support import INDEXES

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-extensions",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
POLICY = re.compile(r'<meta http-equiv="Content-Security-Policy"[^>]*>')
# The pages allow no script, so a page around them measures what they drew.
FRAMES = """<link rel="icon" href="data:,">%s<pre></pre><script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(Object.fromEntries(
  [...document.querySelectorAll("iframe")].map(({name, contentDocument: page}) => [name, {
    drawn: [...page.querySelectorAll("svg")].filter(svg => svg.getBBox().width > 50).length,
    styled: getComputedStyle(page.querySelector(".charts")).display == "grid",
    fits: page.documentElement.scrollWidth <= page.documentElement.clientWidth,
  }])))</script>"""


def browse(folder, pages):
    """What each page drew, the paths that were requested, and the browser's log."""
    for name, page in pages.items():
        (folder / f"{name}.html").write_text(page, encoding="utf-8")
    frames = (f'<iframe name="{name}" src="{name}.html" width="1000"></iframe>' for name in pages)
    (folder / "index.html").write_text(FRAMES % "".join(frames))
    requested = set()

    class Recording(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requested.add(self.path)

    handler = functools.partial(Recording, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        options = f"--user-data-dir={folder / 'profile'}", "--enable-logging=stderr", "--dump-dom"
        command = [CHROMIUM, *FLAGS, *options, f"http://127.0.0.1:{server.server_port}/"]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
        finally:
            server.shutdown()
    return json.loads(re.search("<pre>(.*?)</pre>", done.stdout)[1]), requested, done.stderr


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
@pytest.mark.thorough
def test_every_page_renders_and_requests_nothing(tmp_path):
    overrides = [
        "model=gbm",
        "data.start=2016-01-01",
        "simulation={paths: 200, horizon: 20, seed: 1}",
        "backtest={window: 250, refit_every: 500}",
        "compare={models: [gbm], horizons: [1]}",
    ]
    held = "portfolio.positions={SP500: 2, NASDAQ: 1}"
    volsim.run(INDEXES, tmp_path, overrides=[*overrides, held])
    pages = {"report": (tmp_path / "report.html").read_text(encoding="utf-8")}
    for command in (volsim.inspect, volsim.compare, volsim.backtest):
        pages[command.__name__] = volsim.to_html(command(INDEXES, overrides=overrides))
    # Two controls show that a request would be seen: by the server, or as a refusal in the log.
    pages["guarded"] = pages["backtest"].replace("<body>", '<body><img src="refused.png">')
    pages["unguarded"] = POLICY.sub("", pages["guarded"]).replace("refused.png", "fetched.png")

    drawn, requested, log = browse(tmp_path, pages)
    for name, page in pages.items():
        assert drawn[name] == {"drawn": page.count("<figure>"), "styled": True, "fits": True}, name
    assert requested == {"/", "/fetched.png", *(f"/{name}.html" for name in pages)}
    refusals = [line for line in log.splitlines() if "Content Security Policy" in line]
    assert refusals
    assert all("refused.png" in line for line in refusals)
