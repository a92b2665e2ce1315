"""Does one `tremorline serve` hold a number of simulated watches at 50 Hz, each sending every 10 s?

    python benchmarks/serve.py [--watches 1000] [--duration-s 150]

The sender shares the machine. The baseline is the same requests sent to /healthz, which does no work.
Memory and CPU time are read from /proc, so this needs Linux.
"""

import argparse
import asyncio
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import orjson

from tremorline.replay.simulate import simulate

PERIOD_S = 10
RATE_HZ = 50


async def watch(
    port: int, index: int, watches: int, began_s: float, rounds: int, baseline: bool
) -> list[float]:
    """Send on schedule over one connection. A delay counts from when the request was due."""
    first_s = int(began_s) - PERIOD_S - index % 60  # so that minutes do not all end at once
    x, y, z = simulate(0, PERIOD_S, tremor_g=0.1, seed=index).xyz_g.T.astype(float, order="C").round(5)
    request = "GET /healthz" if baseline else f"POST /v1/patients/sim-{index}/samples"
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    delays_s = []
    for turn in range(rounds):
        due_s = began_s + PERIOD_S * (turn + index / watches)
        await asyncio.sleep(due_s - time.time())
        time_s = first_s + PERIOD_S * turn + np.arange(len(x)) / RATE_HZ
        body = orjson.dumps({"time": time_s, "x": x, "y": y, "z": z}, option=orjson.OPT_SERIALIZE_NUMPY)
        writer.write(
            f"{request} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
        )
        head = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
        reply = await reader.readexactly(int(head.partition("content-length:")[2].split()[0]))
        if not head.startswith("http/1.1 200"):
            raise SystemExit(f"refused: {reply!r}")
        delays_s.append(time.time() - due_s)
    writer.close()
    return delays_s


async def load(port: int, watches: int, rounds: int, baseline: bool) -> np.ndarray:
    began_s = time.time() + 3
    delays = await asyncio.gather(
        *(watch(port, i, watches, began_s, rounds, baseline) for i in range(watches))
    )
    return np.concatenate(delays)


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(url: str, pid: int, watches: int, rounds: int) -> None:
    for name, turns in (("/healthz (baseline)", 1), ("samples", rounds)):
        before_s = cpu_s(pid)
        delays_ms = 1000 * asyncio.run(load(int(url.rpartition(":")[2]), watches, turns, name != "samples"))
        share = (cpu_s(pid) - before_s) / (turns * PERIOD_S)
        p50, p99 = np.percentile(delays_ms, [50, 99])
        print(
            f"{name:<20} {len(delays_ms)} requests, p50 {p50:.1f} ms, p99 {p99:.1f} ms, {share:.0%} of a core"
        )
    with httpx.Client(base_url=url, trust_env=False) as client:
        replies = [client.get(f"/v1/patients/sim-{i}/scores").json() for i in range(watches)]
    scored = sum(score["samples"] for reply in replies for score in reply["scores"])
    peak_mb = int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000
    print(f"{scored} of {watches * rounds * PERIOD_S * RATE_HZ} samples were scored; peak {peak_mb:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--watches", type=int, default=1000)
    parser.add_argument("--duration-s", type=int, default=150)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        env = {name: value for name, value in os.environ.items() if not name.startswith("TREMORLINE_")}
        command = [sys.executable, "-m", "tremorline", "serve", "--port", "0", "--data-dir", folder]
        with log.open("w") as stderr, subprocess.Popen(command, stderr=stderr, env=env, cwd=folder) as server:
            try:
                while not (found := re.search(r"http://[\d.:]+", log.read_text())):
                    if server.poll() is not None:
                        raise SystemExit(log.read_text())
                    time.sleep(0.1)
                measure(found[0], server.pid, arguments.watches, arguments.duration_s // PERIOD_S)
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
