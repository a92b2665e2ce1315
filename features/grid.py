"""One minute's samples, however they were timed, on an even grid; and which of its seconds can be used."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..ingest.samples import US_PER_S, Samples
from .seconds import State
from .windows import MIN_RATE_HZ

# No device samples at this rate or a simple multiple of it. Samples therefore slide along the grid,
# and resampling has the same known gain for all of them.
GRID_HZ = 36
FRAME_S = 4  # a second is judged by the spectrum of this much signal around it
FRAME_POINTS = FRAME_S * GRID_HZ
MAX_GAP_S = 0.26  # a cycle of slow tremor; nothing is interpolated across more
FROZEN_S = 0.5
# A coarse sensor on a resting arm does repeat itself for seconds on end.
COARSE_STEP_G = 0.003
COARSE_FROZEN_S = 10.0
MAX_GRAVITY_G = 3.0  # no arm sustains this for a second; gravity in m/s² reads 9.8

_SECOND_EDGES = np.arange(61.0)
_MIDDLES = _SECOND_EDGES[:-1] + 0.5
_CELL_EDGES = np.arange(60 * GRID_HZ + 1) / GRID_HZ
_CENTRED_FRAMES = np.arange(60) * GRID_HZ - (FRAME_POINTS - GRID_HZ) // 2


class Minute(NamedTuple):
    """Arrays have one entry for each of the 60 seconds, apart from the grid."""

    samples: NDArray[np.intp]
    state: NDArray[np.uint8]
    mean_g: NDArray[np.float64]  # (3, 60)
    variance_g2: NDArray[np.float64]  # of the samples themselves, summed over the axes
    grid_g: NDArray[np.float32]  # (3, 60 * GRID_HZ)
    frame: NDArray[np.intp]  # where on the grid the second's frame starts
    rate_hz: NDArray[np.float64]  # within that frame


def to_grid(start_s: int, samples: Samples) -> Minute:
    """Prepare the ordered samples, at least one, of the minute that starts at `start_s`."""
    time = (samples.time_us - start_s * US_PER_S) / US_PER_S
    xyz = samples.xyz_g.T.astype(np.float64, order="C")
    counts, mean, variance = _moments(time, xyz)
    state = np.full(60, State.SPARSE.value, np.uint8)
    gravity2 = (mean * mean).sum(axis=0)
    half = np.count_nonzero(counts) / 2
    if np.count_nonzero(gravity2 > MAX_GRAVITY_G**2) >= half:
        state[:] = State.NOT_G.value
        time = time[:0]
    elif (filler := _filler(time, xyz, np.count_nonzero(gravity2 > 0.25) > 0)) is not None:
        repeats = np.bincount(time[filler & xyz.any(axis=0)].astype(np.intp), minlength=60)
        state[2 * repeats > counts] = State.FROZEN.value
        time, xyz = time[~filler], xyz[:, ~filler]
    if len(time) < MIN_RATE_HZ:
        blank = np.zeros((3, 60 * GRID_HZ), np.float32)
        return Minute(counts, state, mean, variance, blank, np.zeros(60, np.intp), np.zeros(60))
    frame, rate_hz, covered = _frames(time)
    # The margin lets in a clock that runs a few per cent slow.
    state[covered & (rate_hz >= MIN_RATE_HZ - 0.5)] = State.MEASURED.value
    state[gravity2 > MAX_GRAVITY_G**2] = State.NOT_G.value
    return Minute(counts, state, mean, variance, _resample(time, xyz), frame, rate_hz)


def _moments(
    time: NDArray[np.float64], xyz: NDArray[np.float64]
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
    """Each second's number of samples, mean and variance."""
    bounds = time.searchsorted(_SECOND_EDGES)
    counts = bounds[1:] - bounds[:-1]
    (present,) = counts.nonzero()
    firsts, sizes = bounds[present], counts[present]
    mean, square = np.zeros((3, 60)), np.zeros(60)
    mean[:, present] = np.add.reduceat(xyz, firsts, axis=1) / sizes
    square[present] = np.add.reduceat(xyz * xyz, firsts, axis=1).sum(axis=0) / sizes
    return counts, mean, np.maximum(square - (mean * mean).sum(axis=0), 0)


def _filler(
    time: NDArray[np.float64], xyz: NDArray[np.float64], has_gravity: bool
) -> NDArray[np.bool_] | None:
    """Which samples a sleeping device made up, as zeros or as one value repeated. None if none."""
    same = xyz[:, 1:] == xyz[:, :-1]
    repeated = same[0] & same[1] & same[2]
    filler = np.zeros(len(time), np.bool_)
    if has_gravity and not xyz[2].all():
        filler = ~xyz.any(axis=0)
    if repeated.any():
        firsts = np.flatnonzero(np.concatenate(([True], ~repeated)))
        lasts = np.append(firsts[1:], len(time)) - 1
        held_s = time[lasts] - time[firsts]
        if held_s.max() >= FROZEN_S:
            steps = np.abs(np.diff(xyz[:, firsts], axis=1)).max(axis=0)
            # Noise in a coarse sensor flips one axis by one count, so most steps are the smallest.
            coarse = len(steps) > 0 and COARSE_STEP_G < steps.min() > np.median(steps) / 1.5
            frozen = held_s >= (COARSE_FROZEN_S if coarse else FROZEN_S)
            filler |= np.repeat(frozen, lasts - firsts + 1)
    return filler if filler.any() else None


def _frames(time: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.bool_]]:
    """Slide each second's frame into the gapless run that holds the second's middle.

    Returns the frames' starts, the sample rates in them, and which seconds have such a frame.
    """
    (gaps,) = (time[1:] - time[:-1] > MAX_GAP_S).nonzero()
    begins = np.concatenate((time[:1], time[gaps + 1]))
    ends = np.concatenate((time[gaps], time[-1:]))
    run = begins.searchsorted(_MIDDLES, side="right") - 1
    begin, end = begins[run], ends[run]
    earliest = (begin * GRID_HZ).astype(np.intp)
    # The taper is all but zero at a frame's ends, so the last cells may overhang the run.
    latest = np.minimum((end * GRID_HZ).astype(np.intp) + 3, 60 * GRID_HZ) - FRAME_POINTS
    covered = (begin <= _MIDDLES) & (end >= _MIDDLES) & (earliest <= latest)
    frame = np.maximum(np.minimum(np.maximum(_CENTRED_FRAMES, earliest), latest), 0)
    inside = time.searchsorted(_CELL_EDGES[frame + FRAME_POINTS]) - time.searchsorted(_CELL_EDGES[frame])
    return frame, inside / FRAME_S, covered


def _resample(time: NDArray[np.float64], xyz: NDArray[np.float64]) -> NDArray[np.float32]:
    """The mean in each grid cell of a signal that holds the nearest sample's value.

    Taking differences of its integral does that exactly, at any rate and with any jitter.
    """
    edges = np.empty(len(time) + 1)
    edges[0], edges[-1] = -1.0, 61.0
    edges[1:-1] = (time[1:] + time[:-1]) / 2
    integral = np.zeros((3, len(edges)))
    np.cumsum(xyz * ((edges[1:] - edges[:-1]) * GRID_HZ), axis=1, out=integral[:, 1:])
    grid = np.empty((3, 60 * GRID_HZ), np.float32)
    for axis in range(3):
        at_cells = np.interp(_CELL_EDGES, edges, integral[axis])
        grid[axis] = at_cells[1:] - at_cells[:-1]
    return grid
