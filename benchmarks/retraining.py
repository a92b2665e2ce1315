"""Times `tremorline retrain` on simulated segments, while a server on the same store goes on scoring.

The store is SQLite in a temporary folder. With TREMORLINE_INFLUX_URL set, it is a new database there.
"""

import argparse
import os
import resource
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import numpy as np

from tremorline.app.server import Server
from tremorline.app.settings import Settings
from tremorline.replay.rated_cohort import FIRST_DAY_S, Raters, rated_moments, store_moments
from tremorline.replay.simulate import simulate

LABELS_EACH = 50


def scored_uploads(url: str) -> Iterator[tuple[float, str]]:
    """Upload a window a second. Yields the seconds until its score could be read, and its model."""
    samples = simulate(0, 180, tremor_g=0.1)
    xyz = dict(zip("xyz", samples.xyz_g.T.tolist(), strict=True))
    with httpx.Client(base_url=f"{url}/v1/patients/watch", timeout=60, trust_env=False) as client:
        for start_s in range(FIRST_DAY_S, 2 * FIRST_DAY_S, 1200):
            body = {"time": (samples.time_s + start_s).tolist(), **xyz}
            began_s = time.perf_counter()
            client.post("/samples", json=body).raise_for_status()
            (score,) = client.get("/scores", params={"start": start_s}).json()["scores"]
            yield time.perf_counter() - began_s, score["model_version"]
            time.sleep(1)


def latency(uploads: list[tuple[float, str]]) -> str:
    ms = 1000 * np.array([seconds for seconds, _ in uploads])
    return f"median {np.median(ms):.0f} ms, worst {ms.max():.0f} ms, over {len(ms)} windows"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--segments", type=int, default=10_000)
    patients = parser.parse_args().segments // LABELS_EACH
    os.environ["TREMORLINE_INFLUX_BUCKET"] = f"benchmark_{secrets.token_hex(4)}"  # never a study's own
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Settings(data_dir=Path(folder), host="127.0.0.1", port=0, kafka=None, secret=None))
        with server.in_background():
            moments = rated_moments(patients, LABELS_EACH, Raters(), seed=100)
            for first in range(0, len(moments), 500):
                store_moments(server.services.store, moments[first : first + 500])
            uploads = scored_uploads(server.url)
            before = [next(uploads) for _ in range(10)]

            began_s, during = time.perf_counter(), []
            command = [sys.executable, "-m", "tremorline", "retrain", "--device", "cpu", "--data-dir", folder]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as job:
                while job.poll() is None:
                    during.append(next(uploads))
            took_s = time.perf_counter() - began_s
            if job.returncode:
                sys.exit("the job failed")
            usage = resource.getrusage(resource.RUSAGE_CHILDREN)
            models = server.services.model_for
            personal = len(models.registry.personal_promotions())
            print(models.registry.decisions()[0].reason)
            print(f"{len(moments)} segments of {patients} patients, {personal} personal models")
    print(f"retrain: {took_s:.0f} s (target 180), {usage.ru_utime + usage.ru_stime:.0f} s of CPU, ", end="")
    print(f"{usage.ru_maxrss / 1024:.0f} MB at most")
    print(f"upload to score, before: {latency(before)}")
    print(
        f"upload to score, during: {latency(during)}; the model went from {during[0][1]} to {during[-1][1]}"
    )


if __name__ == "__main__":
    main()
