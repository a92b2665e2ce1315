"""Samples to seconds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..ingest.samples import Samples
from .grid import Minute, to_grid
from .seconds import Seconds, State
from .spectrum import FREQUENCIES_HZ, frame_power

_BATCH_MINUTES = 16


def reduce_samples(samples: Samples) -> Seconds:
    """The seconds of ordered samples of any span."""
    return reduce_each([samples])[0]


def reduce_each(recordings: Sequence[Samples]) -> list[Seconds]:
    """`reduce_samples` for each, but faster. A minute's seconds depend on that minute's samples alone."""
    minutes = [(owner, *minute) for owner, samples in enumerate(recordings) for minute in samples.by_minute()]
    parts: list[list[Seconds]] = [[] for _ in recordings]
    for begin in range(0, len(minutes), _BATCH_MINUTES):
        batch = minutes[begin : begin + _BATCH_MINUTES]
        m = Minute(
            *map(np.array, zip(*[to_grid(start_s, samples) for _, start_s, samples in batch], strict=True))
        )
        power = frame_power(m.grid_g, m.frame, m.rate_hz)
        peak = power[..., 10:29].argmax(axis=-1) + 10
        narrow = np.take_along_axis(power, peak[..., None] + np.arange(-2, 3), axis=-1).sum(axis=-1)
        found = (narrow > 0.55 * power[..., :35].sum(axis=-1)) & (narrow > 1e-4) & (m.state == 0)
        found &= power[..., :10].sum(axis=-1) < 0.15 * narrow
        m.state[
            (m.state == 0) & (m.mean_g.std(axis=2).max(axis=1) < 0.0008)[:, None] & ~found.any(1)[:, None]
        ] = State.STILL
        for i, (owner, start_s, _) in enumerate(batch):
            seconds = Seconds(
                start_s + np.arange(60),
                m.samples[i].astype(np.int32),
                m.state[i],
                m.mean_g[i, 2].astype(np.float32),
                np.sqrt(narrow[i]) * found[i],
                (FREQUENCIES_HZ[peak[i]] * found[i]).astype(np.float32),
            )
            parts[owner].append(seconds[m.samples[i] > 0])
    return [Seconds.concat(part) for part in parts]
