"""Open a recording and read it in chunks."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .errors import InputError
from .options import ReadOptions
from .samples import Samples
from .summary import Summary

__all__ = ["ReadOptions", "Recording", "Summary", "open_recording", "read_samples"]


class Recording:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.stem = Path(path.name.removesuffix(".gz")).stem
        self.progress = 0.0
        self.summary = Summary()

    def chunks(self) -> Iterator[Samples]:
        import pyarrow as pa
        import pyarrow.csv
        import pyarrow.parquet

        try:
            if self.path.suffix == ".parquet":
                table = pyarrow.parquet.ParquetFile(self.path).read()
            else:
                table = pyarrow.csv.read_csv(self.path)
        except pa.ArrowInvalid as error:
            raise InputError(f"{self.path}: {error}") from None
        named = {name.lower(): table[name] for name in table.column_names}
        time = next((name for name in ("time", "timestamp", "t") if name in named), "time")
        if not {time, "x", "y", "z"} <= set(named):
            raise InputError(f"{self.path}: expected the columns time, x, y and z")
        t, *xyz = (np.array(named[name].to_pylist(), dtype=float) for name in (time, "x", "y", "z"))
        scale = {"mg": 1000, "m/s2": 9.80665}.get(self.options.units or "g", 1)
        samples = Samples.from_arrays(t, np.column_stack(xyz) / scale).ordered()
        self.summary.drop("not a number, or a repeated time", len(t) - len(samples))
        self.progress = 1.0
        yield samples


def open_recording(path: str | Path, options: ReadOptions | None = None) -> Recording:
    return Recording(Path(path), options or ReadOptions())


def read_samples(path: str | Path, options: ReadOptions | None = None) -> Samples:
    """A whole recording in memory."""
    return Samples.concat(list(open_recording(path, options).chunks()))
