"""`tremorline score` on a large CSV, beside pyarrow only parsing the same file.

    python benchmarks/reading.py [--gigabytes 2] [--times unix|iso]

The file is simulated (100 Hz, with tremor) and written to the temporary folder. Every figure is a whole
process, start-up included, with the file in the page cache.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

START_S = 1_767_225_600
RATE_HZ = 100
# Each baseline keeps nothing that it need not: the first streams, the second uses every core.
BASELINES = {
    "pyarrow open_csv": "import sys, pyarrow.csv as c; print(sum(len(b) for b in c.open_csv(sys.argv[1])))",
    "pyarrow read_csv": "import sys, pyarrow.csv as c; print(len(c.read_csv(sys.argv[1])))",
}


@dataclass(frozen=True)
class Run:
    wall_s: float
    cpu_s: float
    peak_mb: float
    output: str


def write_csv(path: Path, size_bytes: float, iso_times: bool) -> None:
    """One simulated hour, over and over, with time running on."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    from tremorline.replay.simulate import simulate

    hour = simulate(START_S, 3600, tremor_g=0.1, rate_hz=RATE_HZ)
    axes = {axis: np.round(hour.xyz_g[:, i].astype(np.float64), 5) for i, axis in enumerate("xyz")}
    time_ms = START_S * 1000 + np.arange(len(hour)) * (1000 // RATE_HZ)
    with path.open("wb") as file:
        file.write(b"time,x,y,z\n")
        while file.tell() < size_bytes:
            times = pa.array(time_ms, pa.timestamp("ms", "UTC")) if iso_times else time_ms / 1000
            pyarrow.csv.write_csv(
                pa.table({"time": times, **axes}), file, pyarrow.csv.WriteOptions(include_header=False)
            )
            time_ms = time_ms + 3_600_000


def run(*arguments: str) -> Run:
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(arguments)}")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Run(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak_mb, output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gigabytes", type=float, default=2.0)
    parser.add_argument("--times", choices=["unix", "iso"], default="unix")
    parser.add_argument("--write", type=Path, help="only write the file, to this path")
    args = parser.parse_args()
    if args.write:
        return write_csv(args.write, args.gigabytes * 1e9, args.times == "iso")

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording.csv")
        # In a process of its own, because a child's peak memory starts from its parent's.
        run(__file__, *sys.argv[1:], "--write", str(path))
        size_mb = path.stat().st_size / 1e6
        runs = {name: run("-c", code, str(path)) for name, code in BASELINES.items()}
        ours = run("-m", "tremorline", "score", "--format", "csv", str(path))

    rows, windows = int(runs["pyarrow open_csv"].output), ours.output.count(",scored,")
    if windows != rows // (1200 * RATE_HZ):
        sys.exit(f"{windows} windows were scored, which is wrong for {rows:,} rows")
    print(f"{size_mb:,.0f} MB, {rows:,} rows, {windows} windows, {args.times} times, {os.cpu_count()} cores")
    print(f"{'':<18}{'wall s':>8}{'CPU s':>8}{'MB/s':>8}{'peak MB':>9}{'our speed, as a share of its':>31}")
    for name, result in {**runs, "tremorline score": ours}.items():
        figures = (
            f"{result.wall_s:8.1f}{result.cpu_s:8.1f}{size_mb / result.wall_s:8.0f}{result.peak_mb:9.0f}"
        )
        print(f"{name:<18}{figures}{result.wall_s / ours.wall_s:31.2f}")
    return None


if __name__ == "__main__":
    main()
