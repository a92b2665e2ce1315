"""From diary entries to training segments: the stored ten minutes either side of each report."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..features.seconds import Seconds
from ..features.windows import WINDOW_S, off_wrist, worn
from ..store.base import Store
from ..store.records import DiaryEntry, Span, utc

HALF_S = WINDOW_S // 2


class Report(NamedTuple):
    """One moment's rating."""

    patient_id: str
    time_s: int
    rating: int


@dataclass(frozen=True)
class Segments:
    """Reports that have enough data, and that data."""

    reports: list[Report]
    seconds: list[Seconds]
    left_out: Counter[str]  # by cause

    def __len__(self) -> int:
        return len(self.reports)

    def __getitem__(self, rows: Iterable[int]) -> "Segments":
        rows = list(rows)
        return Segments([self.reports[row] for row in rows], [self.seconds[row] for row in rows], Counter())

    @property
    def ratings(self) -> NDArray[np.float64]:
        return np.array([report.rating for report in self.reports], dtype=float)

    def notes(self) -> list[str]:
        return [f"Labels left out because {cause}: {count}." for cause, count in self.left_out.items()]

    def summary(self) -> dict[str, Any]:
        """For the model's record. It names no patient."""
        times_s = [report.time_s for report in self.reports]
        ratings = Counter(report.rating for report in self.reports)
        return {
            "source": "diary",
            "segments": len(self),
            "patients": len({report.patient_id for report in self.reports}),
            "ratings": {str(rating): ratings[rating] for rating in sorted(ratings)},
            "first_day": f"{utc(min(times_s)):%Y-%m-%d}",
            "last_day": f"{utc(max(times_s)):%Y-%m-%d}",
        }


def to_reports(entries: Iterable[DiaryEntry]) -> list[Report]:
    """By patient and time. Ratings within ten minutes of a first one become one report, at their median.

    They describe mostly the same seconds, which must not count twice. A median of 1.5 goes to the
    even rating, so that two raters' disagreements push the scale neither up nor down.
    """
    groups: list[list[Report]] = []
    rated = [Report(e.patient_id, int(e.time.timestamp()), e.tremor) for e in entries if e.tremor is not None]
    for report in sorted(rated):
        first = groups[-1][0] if groups else None
        if first and first.patient_id == report.patient_id and report.time_s - first.time_s < HALF_S:
            groups[-1].append(report)
        else:
            groups.append([report])
    return [
        Report(g[0].patient_id, (g[0].time_s + g[-1].time_s) // 2, round(median(r.rating for r in g)))
        for g in groups
    ]


def newest_of_each(reports: Sequence[Report], most: int) -> list[Report]:
    """At most `most` reports. Those who have the most give up their oldest."""
    ranked = [
        (age, report)
        for _, own in groupby(reports, lambda report: report.patient_id)
        for age, report in enumerate(reversed(list(own)))
    ]
    return sorted(report for _, report in sorted(ranked)[:most])


def read_segments(
    store: Store,
    reports: Sequence[Report],
    min_seconds: int,
    advance: Callable[[float], None] = lambda share: None,
) -> Segments:
    """Keep the reports whose segment would be scored if it were a window."""
    segments = Segments([], [], Counter())
    spans = [Span(r.patient_id, max(r.time_s - HALF_S, 0), r.time_s + HALF_S) for r in reports]
    for done, (report, seconds) in enumerate(zip(reports, store.seconds_of(spans), strict=True), 1):
        if worn(seconds).sum() >= min_seconds:
            segments.reports.append(report)
            segments.seconds.append(seconds)
        elif not len(seconds):
            segments.left_out["no samples lie within ten minutes of them (check ids and time zone)"] += 1
        elif off_wrist(seconds).any():
            segments.left_out["the watch was not worn"] += 1
        else:
            segments.left_out[f"they have under {min_seconds} s of usable data"] += 1
        advance(done / len(reports))
    return segments
