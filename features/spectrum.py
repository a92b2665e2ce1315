"""The power spectrum around each second, summed over the axes so that turning the watch changes nothing."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .grid import FRAME_POINTS, FRAME_S, GRID_HZ, Minutes

BIN_HZ = 1 / FRAME_S
FREQUENCIES_HZ = np.arange(2, 50) * BIN_HZ  # 0.5 to 12.25 Hz; the taper keeps gravity out of these
_TOP_RATE_HZ = 200  # above it, holding a sample's value loses nothing


def _transform() -> NDArray[np.float32]:
    """A Hann taper and a DFT in one matrix, scaled so that bins add up to a mean square."""
    time = (np.arange(FRAME_POINTS) + 0.5) / GRID_HZ
    taper = np.sin(np.pi * time / FRAME_S) ** 2
    scale = np.sqrt(2 / (FRAME_POINTS * (taper**2).sum()))
    waves = np.exp(2j * np.pi * np.outer(time, FREQUENCIES_HZ)) * taper[:, None] * scale
    return np.hstack([waves.real, waves.imag]).astype(np.float32)


def _corrections() -> NDArray[np.float32]:
    """For each whole sample rate, the factors that undo resampling; 0 beyond the Nyquist frequency."""
    rate_hz = np.maximum(np.arange(_TOP_RATE_HZ + 1), 1)[:, None]
    visible = rate_hz / 2 >= FREQUENCIES_HZ
    gain = np.sinc(np.minimum(FREQUENCIES_HZ / rate_hz, 0.5)) * np.sinc(FREQUENCIES_HZ / GRID_HZ)
    return np.asarray(visible / gain**2, dtype=np.float32)


_TRANSFORM = _transform()
_CORRECTIONS = _corrections()
_AXES = np.arange(3)[:, None]


def frame_power(minutes: Minutes) -> NDArray[np.float32]:
    """Power in g², (minutes, 60, bins)."""
    views = sliding_window_view(minutes.grid_g, FRAME_POINTS, axis=2)
    squares = np.empty((len(views), 60, _TRANSFORM.shape[1]), np.float32)
    # One product for each minute, not one large one: BLAS rounds differently for different shapes,
    # and a minute must come out the same in any batch.
    for view, frame, out in zip(views, minutes.frame, squares, strict=True):
        parts = view[_AXES, frame] @ _TRANSFORM
        parts *= parts
        np.add(parts[0], parts[1], out=out)
        out += parts[2]
    bins = len(FREQUENCIES_HZ)
    power = squares[..., :bins] + squares[..., bins:]
    power *= _CORRECTIONS.take(np.minimum(minutes.rate_hz + 0.5, _TOP_RATE_HZ).astype(np.intp), axis=0)
    return power
