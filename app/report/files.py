"""Patients' histories, straight from recordings."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...features.seconds import Seconds
from ...ingest.recording import ReadOptions, Recording
from ...store.records import Score
from ...streaming.files import windows_of
from ...streaming.scorer import score_window
from ..console import note, progress
from ..output import printable
from ..scoring import FileScorer
from ..settings import Settings
from . import words
from .history import FIRST_DATE_S, History, Period, history_of

_Window = tuple[Score, bytes]  # with its packed seconds, in case another file has more of it


class FileHistories(FileScorer):
    """Scores files as `score` does, and joins the windows that one patient's files share."""

    def __init__(
        self, paths: Sequence[Path], read: ReadOptions, settings: Settings, patient_id: str | None
    ) -> None:
        super().__init__(list(dict.fromkeys(paths)), read, settings, patient_id)
        self._timezone = read.timezone
        self._read: dict[str, list[tuple[Recording, list[_Window]]]] = defaultdict(list)

    def histories(self, period: Period) -> list[History]:
        for _ in self:
            pass
        return [self._history(patient_id, period) for patient_id in self._read]

    def refused_names(self) -> list[str]:
        good = [recording for read in self._read.values() for recording, _ in read]
        return [printable(recording.path.name) for recording in self.recordings if recording not in good]

    def _score(self, recording: Recording) -> list[Score]:
        patient_id, source = self.patient_of(recording), printable(str(recording.path))
        windows = []
        with progress(recording.path.name, 1.0) as advance:
            for start_s, seconds in windows_of(recording.chunks()):
                windows.append((self._window(patient_id, start_s, seconds, source), seconds.to_bytes()))
                advance(recording.progress)
        self._read[patient_id].append((recording, windows))
        return [score for score, _ in windows]

    def _window(self, patient_id: str, start_s: int, seconds: Seconds, source: str | None) -> Score:
        return score_window(
            self.model, patient_id, start_s, seconds, min_seconds=self._min_seconds, source=source
        )

    def _history(self, patient_id: str, period: Period) -> History:
        shared: dict[tuple[int, int], list[_Window]] = defaultdict(list)
        for number, (_, windows) in enumerate(self._read[patient_id], 1):
            for window in windows:
                # Recordings that each count from their own start do not share a moment.
                start_s = window[0].start_s
                shared[number * (start_s < FIRST_DATE_S), start_s].append(window)
        scores, repeated_s = [], 0
        for (score, first), *others in shared.values():
            if others:
                parts = [Seconds.from_bytes(packed) for packed in [first, *[packed for _, packed in others]]]
                joined = _joined(parts)
                repeated_s += sum(map(len, parts)) - len(joined) - len(others)  # a cut may split one second
                score = self._window(patient_id, score.start_s, joined, score.source)
            scores.append(score)
        history = history_of(patient_id, scores, self._timezone or self._stated_zone(patient_id), period)
        if repeated_s >= 60:
            history.notes.append(
                f"The files overlap by {words.duration(repeated_s / 3600)}. Each second counts once, "
                "from the first file that has it."
            )
        for text in history.notes:
            note(f"{patient_id}: {text}")
        return history

    def _stated_zone(self, patient_id: str) -> str | None:
        zones = (recording.summary.local_zone for recording, _ in self._read[patient_id])
        return next(filter(None, zones), None)


def _joined(parts: Sequence[Seconds]) -> Seconds:
    """One row for each second: the first usable one, or else the first."""
    rows = Seconds.concat(parts)
    rows = rows[np.lexsort((~rows.usable, rows.time_s))]
    return rows[np.unique(rows.time_s, return_index=True)[1]]
