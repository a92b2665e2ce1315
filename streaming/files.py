"""The pipeline for recordings: ordered samples in, windows out, in bounded memory."""

from collections.abc import Iterable, Iterator

from ..features.reduce import reduce_samples
from ..features.seconds import Seconds
from ..features.windows import WINDOW_S
from ..ingest.samples import US_PER_S, Samples
from ..store.records import Score
from .scorer import score_window
from .severity import SeverityModel

_WINDOW_US = WINDOW_S * US_PER_S


def windows_of(chunks: Iterable[Samples]) -> Iterator[tuple[int, Seconds]]:
    """The start and the seconds of each window that has samples. Time must increase throughout."""
    window = -1
    parts: list[Samples] = []
    for chunk in chunks:
        while len(chunk):
            next_window = int(chunk.time_us[0]) // _WINDOW_US
            if next_window < window:
                raise ValueError("chunks must be in time order")
            if next_window > window and parts:
                yield window * WINDOW_S, reduce_samples(Samples.concat(parts))
                parts = []
            window = next_window
            end = int(chunk.time_us.searchsorted((window + 1) * _WINDOW_US))
            parts.append(chunk[:end])
            chunk = chunk[end:]
    if parts:
        yield window * WINDOW_S, reduce_samples(Samples.concat(parts))


def score_chunks(
    chunks: Iterable[Samples],
    model: SeverityModel,
    patient_id: str,
    *,
    min_seconds: int = 120,
    source: str | None = None,
) -> Iterator[Score]:
    for start_s, seconds in windows_of(chunks):
        yield score_window(model, patient_id, start_s, seconds, min_seconds=min_seconds, source=source)
