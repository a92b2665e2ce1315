"""Each second's best candidate for a tremor peak, and the cues that tell tremor from other rhythms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .grid import Minutes
from .spectrum import BIN_HZ, FREQUENCIES_HZ

BAND_HZ = (3.0, 7.5)
LEAST_TREMOR_G = 0.007
CUES = (
    "size",
    "frequency",
    "sharpness",
    # Power relative to the peak's:
    "flanks",
    "posture",
    "movement",
    "other",
    "second harmonic",
    "third harmonic",
    "this second",
    # Change since the second before:
    "frequency step",
    "size step",
)

_CENTRES_HZ = np.arange(BAND_HZ[0], BAND_HZ[1] + BIN_HZ / 2, BIN_HZ)
_OFFSETS_HZ = FREQUENCIES_HZ[:, None] - _CENTRES_HZ  # (bins, candidates)
_HZ = np.broadcast_to(FREQUENCIES_HZ[:, None], _OFFSETS_HZ.shape)
_PEAK = np.abs(_OFFSETS_HZ) <= 0.5
_CORE = np.abs(_OFFSETS_HZ) <= 0.25
_FLANKS = ~_PEAK & (np.abs(_OFFSETS_HZ) <= 1.25)
# Height above the flanks finds a weak peak on the slope that movement makes; height alone does not.
_PROMINENCE = (_PEAK + 0.5 * (_OFFSETS_HZ == 0) - _FLANKS * (5.5 / 6)).astype(np.float32)
_BANDS = np.stack(
    [
        _PEAK,
        _PEAK * _OFFSETS_HZ,
        _CORE,
        _FLANKS,
        _HZ <= 1.25,
        (_HZ > 1.25) & (_HZ <= 2.75) & ~_PEAK,
        # Up to 8 Hz, which every allowed rate can see.
        (_HZ > 2.75) & (_HZ <= 8) & ~_PEAK & ~_FLANKS,
    ],
    axis=2,
).astype(np.float32)  # (bins, candidates, bands)
_LINES = (np.abs(FREQUENCIES_HZ[:, None] - np.arange(52) * BIN_HZ) <= 0.5).astype(np.float32)
_LINES[:, -2:] = 0  # where harmonics above the spectrum are looked up
_TINY_G2 = np.float32(1e-12)


class Peaks(NamedTuple):
    """Arrays are (minutes, 60)."""

    rms_g: NDArray[np.float32]  # of the peak and its second harmonic
    frequency_hz: NDArray[np.float32]
    possible: NDArray[np.bool_]  # whether physics allows it to be tremor; the gate judges only these
    cues: NDArray[np.float32]  # (minutes, 60, len(CUES))


def find_peaks(minutes: Minutes, power: NDArray[np.float32]) -> Peaks:
    """`power` is (minutes, 60, bins)."""
    best = (power @ _PROMINENCE).argmax(axis=2)
    bands = (power @ _BANDS.reshape(len(_BANDS), -1)).reshape(-1, _BANDS.shape[2])
    chosen = bands.take(np.arange(best.size).reshape(best.shape) * len(_CENTRES_HZ) + best, axis=0)
    peak, moment, core, flanks, posture, movement, other = np.ascontiguousarray(np.moveaxis(chosen, 2, 0))
    peak += _TINY_G2
    frequency_hz = (_CENTRES_HZ[best] + moment / peak).astype(np.float32)
    second, third = _harmonics(power, frequency_hz, minutes.rate_hz)
    # A peak that sits on a floor of noise or movement is only as large as what stands above it.
    floor = np.minimum(flanks * (5 / 6), peak / 2)
    rms_g = np.sqrt(peak - floor + np.maximum(second - floor, 0))
    variance = minutes.variance_g2.astype(np.float32)

    size = np.log10(peak)
    shares = np.array([flanks, posture, movement, other, second, third, variance]) / peak
    steps = np.abs(np.diff([frequency_hz, size], axis=2, prepend=0))
    steps[:, :, 0] = steps[:, :, 1]
    cues = [
        np.clip(size, -5, -0.5),
        frequency_hz,
        core / peak,
        *np.log10(np.clip(shares, 1e-3, 1e2)),
        *np.sqrt(np.minimum(steps, 1)),
    ]
    possible = (
        minutes.measured
        & (rms_g >= LEAST_TREMOR_G)
        & (frequency_hz >= BAND_HZ[0] - 0.1)
        & (frequency_hz <= BAND_HZ[1] + 0.1)
        & (peak > flanks)
        # Resampling folds a trace of fast vibration, as from a motor, into the band.
        & (peak > 0.04 * variance)
    )
    return Peaks(rms_g, frequency_hz, possible, np.stack(cues, axis=2, dtype=np.float32))


def _harmonics(
    power: NDArray[np.float32], frequency_hz: NDArray[np.float32], rate_hz: NDArray[np.float64]
) -> NDArray[np.float32]:
    """The power at twice and at three times the frequency, wherever slow sampling has folded them to."""
    true_hz = np.array([2 * frequency_hz, 3 * frequency_hz])
    seen_hz = np.minimum(true_hz, np.abs(rate_hz - true_hz))
    # One that is folded onto the peak itself is already counted.
    line = np.where(np.abs(seen_hz - frequency_hz) > 1.25, seen_hz / BIN_HZ + 0.5, np.inf)
    lines = _LINES.shape[1]
    rows = np.arange(frequency_hz.size).reshape(frequency_hz.shape) * lines
    return np.asarray((power @ _LINES).take(rows + np.minimum(line, lines - 1).astype(np.intp)))
