"""Telling a watch on a table from one on a still arm."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .grid import Minutes
from .spectrum import BIN_HZ, FREQUENCIES_HZ

NOISIEST_SENSOR_G = 0.013  # on each axis; the limit customary in actigraphy
SENSOR_DRIFT_G = 0.0007  # within a minute, as from cooling down

_NOISE_BAND = (FREQUENCIES_HZ >= 2) & (FREQUENCIES_HZ <= 7)
# Averaging white noise over a second keeps half a hertz of it.
_NOISE_IN_MEAN = (_NOISE_BAND / _NOISE_BAND.sum() * 0.5 / BIN_HZ).astype(np.float32)


def still_minutes(minutes: Minutes, power: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Which minutes hold nothing but sensor noise.

    Size cannot tell: a still arm moves less than many sensors' noise. But breathing and posture make
    an arm's one-second means wander, while a table's vary only as much as white noise explains.
    """
    measured = minutes.measured
    count = np.maximum(measured.sum(axis=1), 1)
    weight = measured / count[:, None]
    centre = (minutes.mean_g * weight[:, None]).sum(axis=2, keepdims=True)
    wander_g2 = (((minutes.mean_g - centre) ** 2).sum(axis=1) * weight).sum(axis=1)
    noise_g2 = ((power @ _NOISE_IN_MEAN) * weight).sum(axis=1)
    # The allowance is for chance, so it is wider for fewer seconds.
    steady = wander_g2 <= noise_g2 * (1 + 8 / np.sqrt(count)) + SENSOR_DRIFT_G**2
    # A table may be knocked now and then.
    quiet = ((minutes.variance_g2 > 3 * NOISIEST_SENSOR_G**2) * weight).sum(axis=1) <= 0.1
    return np.asarray(steady & quiet)
