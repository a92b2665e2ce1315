"""A window as the series that Motion Code classifies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .seconds import Seconds
from .windows import ema, worn

# Raise it when the meaning of a curve changes, so that an older release refuses the newer models.
FEATURES_VERSION = 1


@dataclass(frozen=True)
class CurveSettings:
    """The window's smoothed tremor, sorted and on a log scale.

    When in a window tremor comes means nothing, so time is replaced by the share of the window that
    is spent below each amplitude.
    """

    points: int = 24
    floor_g: float = 0.003  # added before the log; sets how far "none" lies below weak tremor
    ceiling_g: float = 1.0

    def __post_init__(self) -> None:
        if not (
            isinstance(self.points, int) and 2 <= self.points <= 1200 and 0 < self.floor_g < self.ceiling_g
        ):
            raise ValueError(f"impossible settings: {self}")

    @property
    def shares(self) -> NDArray[np.float64]:
        return (np.arange(self.points) + 0.5) / self.points

    def curve(self, seconds: Seconds) -> NDArray[np.float64]:
        """One value for each of `shares`; all NaN if no second was worn."""
        smoothed = np.sort(ema(np.minimum(seconds.tremor_g[worn(seconds)], self.ceiling_g)))
        if not len(smoothed):
            return np.full(self.points, np.nan)
        return np.log10(smoothed[(self.shares * len(smoothed)).astype(np.intp)] + self.floor_g)

    def in_g(self, curve: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(np.maximum(10**curve - self.floor_g, 0))
