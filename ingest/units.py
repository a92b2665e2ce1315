"""The unit of acceleration. Gravity gives it away: a second's mean vector is about 1 g long."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .options import Units
from .reading import Reading
from .samples import LARGEST_G, US_PER_S, Samples

PER_G: dict[Units, float] = {"g": 1.0, "m/s2": 9.80665, "mg": 1000.0}
_MOST_SECONDS = 240  # looked at in each chunk
_LARGEST_MEAN_G = 3.0  # no arm sustains more


def mean_lengths(samples: Samples, most: int = _MOST_SECONDS) -> NDArray[np.float64]:
    """The length of the mean vector in some seconds, spread over the samples. Zeros are left out."""
    time_us = samples.time_us
    begins = np.linspace(0, len(samples) - 1, min(most, len(samples) // 16 + 1)).astype(np.intp)
    rows = time_us.searchsorted(time_us[begins] + US_PER_S) - begins
    firsts = np.cumsum(rows) - rows
    chosen = samples.xyz_g[np.repeat(begins - firsts, rows) + np.arange(rows.sum())]
    lengths: NDArray[np.float64] = (
        np.linalg.norm(np.add.reduceat(chosen, firsts, dtype=np.float64), axis=1) / rows
    )
    return lengths[lengths > 0]


def gravity_units(lengths: NDArray[np.float64], share: float = 0.7, within: float = 0.27) -> list[Units]:
    """The units in which at least this share of the lengths are about 1 g."""
    low, high = 1 - within, 1 + within
    near = {
        units: ((lengths > low * per_g) & (lengths < high * per_g)).sum() for units, per_g in PER_G.items()
    }
    return [units for units, count in near.items() if count and count >= share * len(lengths)]


def choose_units(head: Samples, reading: Reading) -> Units:
    lengths = mean_lengths(head)
    shown = next(iter(gravity_units(lengths)), None)
    given, stated = reading.options.units, reading.stated_units
    reading.summary.gravity = shown is not None
    if reading.calibrated:
        reading.summary.units, reading.summary.gravity = "g (by the format)", True
        return "g"
    units = given or stated or shown
    source = "--units" if given else "the header" if stated else "the size of gravity"
    typical = float(np.median(lengths)) if len(lengths) else 0.0
    if not len(lengths):
        units, source = units or "g", source if units else "default: every value is zero"
    elif len(_sure_units(lengths)) > 1:
        raise _mixed_units()
    elif shown and shown != units:
        raise InputError(f"{source} says {units}, but gravity measures {typical:.4g}: give --units {shown}")
    elif units and typical > _LARGEST_MEAN_G * PER_G[units]:
        raise InputError(
            f"{source} says {units}, but the values stay near {typical:.4g}, which no arm can do: "
            "check --units, and convert raw counts to g"
        )
    if units is None:
        raise InputError(
            f"cannot tell the unit of acceleration, because it shows no gravity (it averages {typical:.3g}, "
            "not 1, 9.81 or 1000): give --units g, mg or m/s2. Raw counts must be converted first"
        )
    reading.summary.units = f"{units} (by {source})"
    return units


def _sure_units(lengths: NDArray[np.float64]) -> set[Units]:
    """The units of even a small part: movement alone does not hold so close to 1 g for long."""
    return set(gravity_units(lengths, 0.15, 0.06)) if len(lengths) >= 40 else set()


def _mixed_units() -> InputError:
    return InputError("its unit of acceleration changes part-way: split it, or convert it to one unit")


def to_g(chunks: Iterator[Samples], units: Units, reading: Reading) -> Iterator[Samples]:
    for chunk in chunks:
        # Too large a unit would pass for violent tremor, and too small a one for none.
        if not reading.calibrated and _sure_units(mean_lengths(chunk, 48)) - {units}:
            raise _mixed_units()
        xyz_g = chunk.xyz_g if units == "g" else chunk.xyz_g / np.float32(PER_G[units])
        chunk = Samples(chunk.time_us, xyz_g)
        if max(xyz_g.max(), -xyz_g.min()) > LARGEST_G:
            possible = np.abs(xyz_g).max(axis=1) <= LARGEST_G
            reading.summary.drop(f"acceleration over {LARGEST_G:g} g", len(chunk) - possible.sum())
            chunk = chunk[possible]
        if len(chunk):
            yield chunk
