"""Scores files for the commands that take them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..ingest.errors import InputError
from ..ingest.recording import ReadOptions, Recording, open_recording
from ..store.records import Score
from ..streaming.files import score_chunks
from .console import complain, note, progress
from .services import base_model
from .settings import Settings


def _text(name: str | Path) -> str:
    """A file's name may hold bytes that are not text, which no output could carry."""
    return str(name).encode(errors="replace").decode()


class FileScorer:
    """Iterate to get each good file's scores. A bad file is reported and counted in `refused`."""

    def __init__(
        self, paths: Sequence[Path], read: ReadOptions, settings: Settings, patient_id: str | None = None
    ) -> None:
        read = replace(read, timezone=read.timezone or settings.timezone)
        self.recordings = [open_recording(path, read) for path in paths]
        self.model = base_model(settings)
        self.refused = 0
        self._min_seconds = settings.min_seconds
        self._patient_id = patient_id

    def patient_of(self, recording: Recording) -> str:
        return _text(self._patient_id or recording.stem)

    def __iter__(self) -> Iterator[list[Score]]:
        for recording in self.recordings:
            try:
                # Held back to the end of the file: a fault found late can make the earlier scores wrong.
                scores = self._score(recording)
            except (InputError, OSError) as error:
                complain(str(error))
                self.refused += 1
                continue
            for warning in recording.summary.warnings():
                note(f"{recording.path}: {warning}")
            if all(score.status == "insufficient_data" for score in scores):
                note(
                    f"{recording.path}: no window has {self._min_seconds} s of usable data. "
                    "`tremorline inspect` shows what was read; --min-seconds lowers the limit"
                )
            yield scores

    def _score(self, recording: Recording) -> list[Score]:
        scores = []
        with progress(recording.path.name, 1.0) as advance:
            for score in score_chunks(
                recording.chunks(),
                self.model,
                self.patient_of(recording),
                min_seconds=self._min_seconds,
                source=_text(recording.path),
            ):
                scores.append(score)
                advance(recording.progress)
        return scores
