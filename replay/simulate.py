"""Simulated watches, for the demo, tests and benchmarks. They prove nothing about people."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..ingest.samples import US_PER_S, Samples

_BOUT_S = 30  # the wearer does one thing for this long
_NOISE_G = 0.002
_NOISE_POINTS = 1 << 16


def simulate(
    start_s: float,
    duration_s: float,
    *,
    tremor_g: float = 0.0,
    rate_hz: float = 50,
    seed: int = 0,
    tremor_share: float = 0.7,
    frequency_hz: float = 5.0,
    active_share: float = 0.25,
    worn: bool = True,
) -> Samples:
    """A watch on someone who rests and moves in bouts of 30 s, or on a table if not `worn`.

    Tremor of RMS `tremor_g` fills `tremor_share` of the bouts. The arm moves in `active_share` of
    them, as far as tremor leaves room. The same arguments give the same samples.
    """
    rng = np.random.default_rng([seed, int(start_s)])
    count = round(duration_s * rate_hz)
    time_us = round(start_s * US_PER_S) + np.rint(np.arange(count) * (US_PER_S / rate_hz)).astype(np.int64)
    points = max(round(_BOUT_S * rate_hz), 1)
    bouts = max(-(-count // points), 1)
    time = np.arange(min(points, count), dtype=np.float32) / np.float32(rate_hz)
    waves = _waves(rng, time, frequency_hz)
    if worn:
        mix = _mix(rng, bouts, tremor_g, tremor_share, active_share)
        xyz = (waves @ mix.astype(np.float32)).reshape(-1, 3)[:count]
    else:
        xyz = np.tile(np.array([0.02, -0.01, 1.0], np.float32), (count, 1))
    for begin in range(0, count, _NOISE_POINTS // 2):
        part = xyz[begin : begin + _NOISE_POINTS // 2]
        part += _noise()[rng.integers(_NOISE_POINTS // 2) :][: len(part)]
    return Samples(time_us, xyz)


@cache
def _noise() -> NDArray[np.float32]:
    # Drawing fresh noise would take longer than all the rest.
    return _NOISE_G * np.random.default_rng(0).standard_normal((_NOISE_POINTS, 3), dtype=np.float32)


def _waves(rng: np.random.Generator, time: NDArray[np.float32], frequency_hz: float) -> NDArray[np.float32]:
    """What a bout is mixed from, (points, 10): 2 of posture, 2 of sway, 3 of movement, 3 of tremor."""
    turn = np.minimum(time / 1.5, 1)
    turn = turn * turn * (3 - 2 * turn)
    slow_hz = np.array([0.23, 0.61, 0.45, 0.95, 1.85]) * rng.uniform(0.9, 1.1, 5)
    slow = np.sin(
        (2 * np.pi * slow_hz).astype(np.float32)[:, None] * time + rng.random((5, 1), np.float32) * 6
    )
    # Whole cycles to a bout, so that tremor runs on into the next without a jump.
    phase = 2 * np.pi * round(frequency_hz * _BOUT_S) / _BOUT_S * time + 0.8 * np.sin(2 * np.pi / 15 * time)
    swell = 1 + 0.12 * np.sin(2 * np.pi / 10 * time)
    tremor = swell * np.array([1.31 * np.sin(phase), 0.45 * np.cos(phase), 0.25 * np.sin(2 * phase)])
    return np.ascontiguousarray(np.vstack([1 - turn, turn, slow, tremor]).T, dtype=np.float32)


def _mix(
    rng: np.random.Generator, bouts: int, tremor_g: float, tremor_share: float, active_share: float
) -> NDArray[np.float64]:
    """Each wave's size and direction in each bout, (bouts, 10, 3)."""
    rank = (rng.permutation(bouts) + 0.5) / bouts
    shaking = (rank <= tremor_share) & (tremor_g > 0)
    active = (rank > 1 - active_share) & ~shaking
    mix = rng.standard_normal((bouts, 10, 3))
    mix[:, 1] = 0.4 * mix[:, 1] + (0, -0.3, 1)
    mix /= np.linalg.norm(mix, axis=2, keepdims=True)
    # The arm takes a new posture when it moves, and keeps it while it rests.
    mix[:, 1] = mix[np.maximum.accumulate(np.arange(bouts) * active), 1]
    mix[:, 0] = mix[np.maximum(np.arange(bouts) - 1, 0), 1]
    mix[:, 2:4] *= 0.005
    mix[:, 4:7] *= (active * rng.uniform(0.05, 0.25, bouts))[:, None, None]
    across = np.cross(mix[:, 7], mix[:, 8])
    mix[:, 8] = across / np.linalg.norm(across, axis=1, keepdims=True)
    mix[:, 7:] *= (shaking * tremor_g)[:, None, None]
    return mix
