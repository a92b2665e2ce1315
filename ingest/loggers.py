"""Axivity `.cwa` and GENEActiv `.bin`, decoded by actfast.

actfast reads a whole file into memory, so it is given one piece at a time, each behind the header.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .clocks import LocalClock
from .errors import InputError
from .reading import Reading, device_library
from .samples import Samples
from .sources import Source

PIECE_BYTES = 2 * 2**20  # a whole number of Axivity blocks
_CWA_HEADER_BYTES = 1024
_CWA_BLOCK_BYTES = 512
_CWA_BLOCK_ROWS = 120  # at most
_PAGE_START = b"Recorded Data"
_PAGE_ROWS = 300
_PAGE = re.compile(
    rb"\s+Device Unique Serial Code:.*\nSequence Number:\d+\s+Page Time:([\d-]+ \d+:\d+:\d+):\d{1,3}\s+"
    rb"(?:[\w ]+:.*\n){4}Measurement Frequency:[1-9][\d.,]*\s*\n((?:[0-9A-Fa-f]{12})+)"
)


def _decode(header: bytes, piece: bytes) -> tuple[NDArray[np.int64], NDArray[np.float32], Any]:
    """Local nanoseconds, g, and actfast's warnings."""
    actfast = device_library("actfast")
    with tempfile.TemporaryDirectory(prefix="tremorline-") as folder:
        path = Path(folder, "piece")
        path.write_bytes(header + piece)
        try:
            result = actfast.read(path, lenient=True)
        except ValueError as error:
            raise InputError(f"is damaged ({error}): download it from the device again") from None
    table = result["timeseries"].get("high_frequency", {})
    if "acceleration" not in table:
        return np.empty(0, np.int64), np.empty((0, 3), np.float32), result["warnings"]
    return table["datetime"], table["acceleration"], result["warnings"]


def read_cwa(source: Source, reading: Reading) -> Iterator[Samples]:
    with source.open() as stream:
        header = stream.read(_CWA_HEADER_BYTES)
        if len(header) < _CWA_HEADER_BYTES:
            raise InputError("is cut short inside its header: download it from the device again")
        reading.device("Axivity CWA", 3200 / 2 ** (15 - (header[36] & 15)))
        clock = LocalClock(reading, free_running=True)
        damaged = 0
        while piece := stream.read(PIECE_BYTES):
            if len(piece) % _CWA_BLOCK_BYTES:
                reading.summary.note("is cut short, and was read as far as it goes")
            time_ns, xyz_g, warnings = _decode(header, piece[: len(piece) - len(piece) % _CWA_BLOCK_BYTES])
            damaged += len(warnings)
            yield reading.samples(clock.to_utc(_at_true_rate(time_ns)), xyz_g)
    if damaged:
        reading.summary.note(f"damaged blocks, of about a second each, were left out: {damaged:,}")


def _at_true_rate(time_ns: NDArray[np.int64]) -> NDArray[np.int64]:
    """In µs. actfast steps through each block at the nominal rate, which the sensor misses by up to 2 %."""
    if len(time_ns) < 2:
        return time_ns // 1000
    steps_ns = np.diff(time_ns)
    nominal_ns = np.median(steps_ns)
    starts = np.flatnonzero(np.r_[True, np.abs(steps_ns - nominal_ns) > 1000])
    rows = np.diff(starts, append=len(time_ns))
    span_ns = np.diff(time_ns[starts], append=0)
    joins_next = np.abs(span_ns - rows * nominal_ns) < 0.08 * np.minimum(rows, _CWA_BLOCK_ROWS) * nominal_ns
    period_ns = span_ns / rows
    period_ns[~joins_next] = np.median(period_ns[joins_next]) if joins_next.any() else nominal_ns
    place = np.arange(len(time_ns)) - np.repeat(starts, rows)
    spread_ns = np.repeat(time_ns[starts], rows) + (place * np.repeat(period_ns, rows)).astype(np.int64)
    return np.asarray((spread_ns + 500) // 1000)


def read_geneactiv(source: Source, reading: Reading) -> Iterator[Samples]:
    with source.open() as stream:
        pieces = _pages(stream)
        header, *first = next(pieces)

        def stated(name: str) -> str:
            found = re.search(rb"\n" + name.encode() + rb":(.*)", header)
            return found[1].decode(errors="replace").strip() if found else ""

        rate = re.match(r"\d+(\.\d+)?", stated("Measurement Frequency").replace(",", "."))
        reading.device("GENEActiv BIN", float(rate[0]) if rate else None)
        clock = LocalClock(reading, stated("Time Zone"), free_running=True)
        # Notes typed in a legacy code page are not UTF-8, which actfast insists on.
        header = header.decode("ascii", "ignore").encode()
        pages_seen = 0
        for pages in chain([first], pieces):
            pages_seen += len(pages)
            time_ns, xyz_g, _ = _decode(header, b"".join(map(_sound_page, pages)))
            reading.summary.drop("in a damaged or unfinished page", len(pages) * _PAGE_ROWS - len(time_ns))
            yield reading.samples(clock.to_utc((time_ns + 500) // 1000), xyz_g)
    if stated("Number of Pages").isdecimal() and pages_seen < int(stated("Number of Pages")):
        reading.summary.note(
            f"is cut short: it has {pages_seen:,} of {int(stated('Number of Pages')):,} pages"
        )


def _pages(stream: IO[bytes]) -> Iterator[list[bytes]]:
    """What lies between the marks that start pages, some at a time. The very first is the header."""
    rest = b""
    while data := stream.read(PIECE_BYTES):
        *whole, rest = (rest + data).split(_PAGE_START)
        if not whole and len(rest) > PIECE_BYTES:
            raise InputError(
                "is damaged, with a long run that holds no page: download it from the device again"
            )
        if whole:
            yield whole
    yield [rest]


def _sound_page(page: bytes) -> bytes:
    """Its whole samples, or nothing: actfast would give up on the pages after a damaged one."""
    match = _PAGE.match(page)
    if match is None or not _is_possible(match[1].decode()):
        return b""
    return _PAGE_START + match[0].decode("ascii", "ignore").replace(",", ".").encode() + b"\r\n"


def _is_possible(page_time: str) -> bool:
    try:
        return 1970 <= datetime.strptime(page_time, "%Y-%m-%d %H:%M:%S").year < 2200  # noqa: DTZ007
    except ValueError:
        return False
