"""A Motion Code together with the features that it expects and the ordinal scale that it predicts."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..features.curve import FEATURES_VERSION, CurveSettings
from ..features.seconds import Seconds
from ..model import ModelError, MotionCode

DEFAULT_MODEL_PATH = Path(__file__).parents[1] / "model" / "default.model"
_BAND_SD = 2


@dataclass(frozen=True)
class Explanation:
    """A window beside each class. Amplitudes are smoothed tremor RMS; classes are in the order of `labels`."""

    shares: NDArray[np.float64]  # (points,) the axis: share of the window spent below the amplitude
    curve_g: NDArray[np.float64]  # (points,) the window; NaN if nothing was worn
    mean_g: NDArray[np.float64]  # (classes, points)
    low_g: NDArray[np.float64]  # (classes, points) two standard deviations below the mean, on a log scale
    high_g: NDArray[np.float64]
    informative_shares: NDArray[np.float64]  # (classes, m) Motion Code's informative timestamps


class SeverityModel:
    """Made by `retrain.fitting.fit_severity_model`. Its file is a Motion Code file, with more metadata."""

    def __init__(self, motion_code: MotionCode) -> None:
        self._motion_code = motion_code
        self._curves, self._labels = _read_metadata(motion_code)
        self._severities = [int(severity) for severity in motion_code.classes_]
        self._blob = motion_code.to_bytes()
        self._version = hashlib.sha256(self._blob).hexdigest()[:12]

    @staticmethod
    @cache
    def default() -> SeverityModel:
        """The model inside the package; docs/model-card.md describes it."""
        return SeverityModel.load(DEFAULT_MODEL_PATH)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> SeverityModel:
        motion_code = MotionCode.load(path)
        try:
            return SeverityModel(motion_code)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None

    @staticmethod
    def from_bytes(blob: bytes) -> SeverityModel:
        return SeverityModel(MotionCode.from_bytes(blob))

    def to_bytes(self) -> bytes:
        return self._blob

    @property
    def version(self) -> str:
        """A hash of the model's file."""
        return self._version

    @property
    def severities(self) -> list[int]:
        """The classes, ascending."""
        return self._severities

    @property
    def labels(self) -> list[str]:
        """The classes' names."""
        return self._labels

    @property
    def metadata(self) -> dict[str, Any]:
        """`features`, `labels`, `segments` (how many of each class), `seed` and `data`."""
        return self._motion_code.metadata_

    def probabilities(self, windows: Sequence[Seconds]) -> NDArray[np.float64]:
        """(windows, classes). A window without a worn second gets NaN, never a guess."""
        curves = np.array([self._curves.curve(seconds) for seconds in windows]).reshape(
            -1, self._curves.points
        )
        known = ~np.isnan(curves[:, 0])
        result = np.full((len(windows), len(self._severities)), np.nan)
        if known.any():
            result[known] = self._motion_code.predict_proba(curves[known], self._curves.shares)
        return result

    def explain(self, seconds: Seconds) -> Explanation:
        shares, in_g = self._curves.shares, self._curves.in_g
        mean, std = self._motion_code.forecast(shares)
        return Explanation(
            shares=shares,
            curve_g=in_g(self._curves.curve(seconds)),
            mean_g=in_g(mean),
            low_g=in_g(mean - _BAND_SD * std),
            high_g=in_g(mean + _BAND_SD * std),
            informative_shares=self._motion_code.informative_timestamps_,
        )


def _read_metadata(motion_code: MotionCode) -> tuple[CurveSettings, list[str]]:
    metadata = motion_code.metadata_
    try:
        features = metadata["features"]
        version = int(features["version"])
        if version <= FEATURES_VERSION:
            labels = [str(label) for label in metadata["labels"]]
            if len(set(labels)) != len(motion_code.classes_) or motion_code.classes_.dtype.kind not in "iu":
                raise ValueError("labels")
            return CurveSettings(**features["curve"]), labels
    except (KeyError, TypeError, ValueError):
        raise ModelError(
            "this Motion Code was not fitted on tremor windows, so it cannot score them: "
            "use a model from `tremorline retrain` or `tremorline build-default-model`"
        ) from None
    raise ModelError(
        f"the model needs features of version {version}, newer than {FEATURES_VERSION}: upgrade tremorline"
    )
