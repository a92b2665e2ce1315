"""`tremorline score` from start to end on simulated Parquet files at 100 Hz: a window, a day and a week.

    python benchmarks/score_files.py

The baseline is a Python that only imports NumPy and pyarrow. Peak memory is as Linux reports it.
"""

import os
import subprocess
import sys
import tempfile
import time
from multiprocessing import Process
from pathlib import Path

SPANS_S = {"One window": 1200, "A day": 86_400, "A week": 7 * 86_400}


def write(path: Path, duration_s: int) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    from tremorline.replay.simulate import simulate

    schema = pa.schema([("time", pa.float64()), *((axis, pa.float32()) for axis in "xyz")])
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        for offset_s in range(0, duration_s, 7200):
            part_s = min(7200, duration_s - offset_s)
            samples = simulate(1_700_000_400 + offset_s, part_s, tremor_g=0.1, rate_hz=100, seed=offset_s)
            writer.write_table(pa.table([samples.time_s, *samples.xyz_g.T], schema))


def measure(name: str, arguments: list[str], runs: int) -> None:
    results = []
    for _ in range(runs):
        began_s = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{name} failed")
        results.append((time.perf_counter() - began_s, usage.ru_maxrss / 1000))
    elapsed_s, peak_mb = sorted(results)[runs // 2]
    print(f"{name:<12} {elapsed_s:6.2f} s {peak_mb:5.0f} MB")


def main() -> None:
    measure("Imports only", ["-c", "import numpy, pyarrow.parquet"], 5)
    with tempfile.TemporaryDirectory() as folder:
        for name, duration_s in SPANS_S.items():
            path = Path(folder, "sim.parquet")
            # In a process of its own, since a child's peak memory starts from its parent's.
            writing = Process(target=write, args=(path, duration_s))
            writing.start()
            writing.join()
            measure(name, ["-m", "tremorline", "score", str(path)], 5 if duration_s == 1200 else 1)


if __name__ == "__main__":
    main()
