"""A server for tests: in this process, or as the real command."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager

from fastapi.testclient import TestClient

from tremorline.app.api import create_app
from tremorline.app.settings import Settings

COMMAND = [sys.executable, "-m", "tremorline"]


def tremorline(*arguments, env=None, cwd=None):
    """Run the command line as a user would."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), cwd=cwd)


def api_client(data_dir, **settings):
    """Use in a `with` block. `client.app.state.services` has the store and the runner."""
    return TestClient(create_app(Settings(data_dir=data_dir, **settings)), base_url="http://127.0.0.1")


def as_json(samples):
    x, y, z = samples.xyz_g.T.tolist()
    return {"time": samples.time_s.tolist(), "x": x, "y": y, "z": z}


@contextmanager
def serving(data_dir, env=None):
    """Run `tremorline serve` on a free port. Yields its URL and its process."""
    data_dir.mkdir(parents=True, exist_ok=True)
    log = data_dir / "serve.log"
    with log.open("w") as stderr:
        command = [*COMMAND, "serve", "--port", "0", "--data-dir", str(data_dir)]
        process = subprocess.Popen(command, stderr=stderr, env=os.environ | (env or {}))
    try:
        deadline = time.monotonic() + 90
        while not (found := re.search(r"Tremorline is at (http://[\d.:]+)", log.read_text())):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        yield found[1], process
    finally:
        process.terminate()
        process.wait(60)
