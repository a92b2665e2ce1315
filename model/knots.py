"""Curves as their values at a few knots, joined by straight lines: a curve at times T is Φ(T) w.

A series enters every later step only through ΦᵀΦ, Φᵀy and yᵀy, so cost is linear in its length.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .series import Floats, Grid, Ints


@dataclass(frozen=True)
class Projection:
    """The series of one grid, reduced to the knots."""

    rows: Ints  # (series,)
    points: int
    gram: Floats  # (knots, knots): ΦᵀΦ
    moments: Floats  # (series, knots): Φᵀy
    squares: Floats  # (series,): yᵀy


def place_knots(grids: Sequence[Grid], most: int) -> Floats:
    """The timestamps themselves if they are few, and otherwise their quantiles."""
    ends = [min(grid.times.min() for grid in grids), max(grid.times.max() for grid in grids)]
    some = [grid.times for grid in grids[:: 1 + len(grids) // 500]]
    times = np.unique(np.concatenate([ends, *some]).round(9))
    if len(times) > most:
        times = np.quantile(times, np.linspace(0, 1, most))
    return times if len(times) > 1 else np.array([times[0], times[0] + 1])


def project(knots: Floats, grid: Grid) -> Projection:
    size, series = len(knots), len(grid.rows)
    position = np.interp(grid.times, knots, np.arange(size))
    left = np.minimum(position.astype(np.intp), size - 2)
    upper = position - left
    lower = 1 - upper

    gram = np.zeros((size, size))
    gram.flat[:: size + 1] = np.bincount(left, lower**2, size) + np.bincount(left + 1, upper**2, size)
    gram.flat[1 :: size + 1] = gram.flat[size :: size + 1] = np.bincount(left, lower * upper, size - 1)
    moments: ArrayLike
    if series == 1:
        y = grid.values[0]
        moments = (np.bincount(left, lower * y, size) + np.bincount(left + 1, upper * y, size))[None]
    else:
        basis, point = np.zeros((len(left), size)), np.arange(len(left))
        basis[point, left], basis[point, left + 1] = lower, upper
        moments = grid.values @ basis
    squares = np.einsum("ij,ij->i", grid.values, grid.values)
    return Projection(grid.rows, len(left), gram, np.asarray(moments, dtype=np.float64), squares)


def projections(knots: Floats, grids: Sequence[Grid]) -> Iterator[Projection]:
    return (project(knots, grid) for grid in grids)
