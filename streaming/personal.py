"""A personal model: the population model, read on one patient's own scale.

It is a handful of numbers, so a cohort's personal models share one population model in memory.
"""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..features.seconds import Seconds
from ..features.windows import worn
from ..model.errors import ModelError
from .severity import Explanation, SeverityModel

RATING_LABELS = ("none", "slight", "mild", "moderate", "severe")
TOP_RATING = len(RATING_LABELS) - 1
_RATINGS = np.arange(len(RATING_LABELS))
_MAGIC = b"tremorline personal model\n"
_FAINTEST_G = 0.01
_NEVER_CERTAIN = 0.01  # how near the mean may come to an end of the scale

Floats = NDArray[np.float64]


def on_rating_scale(model: SeverityModel) -> bool:
    """Whether the model's classes are diary ratings. The packaged model's are not."""
    return set(zip(model.severities, model.labels, strict=True)) <= set(enumerate(RATING_LABELS))


def expected_severity(model: SeverityModel, segments: Sequence[Seconds]) -> Floats:
    return np.asarray(model.probabilities(segments) @ np.array(model.severities, dtype=float))


def predictors(base: SeverityModel, segments: Sequence[Seconds]) -> Floats:
    """(n, 3): a constant, the population's severity on 0 to 4, and the mean log tremor amplitude.

    The last tells windows apart that the population model puts in one class.
    """
    severity = expected_severity(base, segments)
    if not on_rating_scale(base):
        severity = np.interp(severity, (min(base.severities), max(base.severities)), (0, TOP_RATING))
    amplitudes_g = [seconds.tremor_g[worn(seconds)].astype(float) for seconds in segments]
    level = [np.log1p(g / _FAINTEST_G).sum() / max(len(g), 1) for g in amplitudes_g]
    return np.column_stack([np.ones(len(severity)), severity, level])


class RatingMap(BaseModel):
    """From `predictors` to a patient's rating. A stored format."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: int = Field(1, le=1)
    base_version: str
    owner: str  # a digest of the patient's id, so that two patients never share a version
    weights: tuple[float, float, float]
    spread: float = Field(gt=0)

    def to_bytes(self) -> bytes:
        return self.model_dump_json().encode()

    @classmethod
    def from_bytes(cls, blob: bytes) -> Self:
        try:
            return cls.model_validate_json(blob)
        except ValidationError:
            raise ModelError(
                "the personal model is damaged, or from a newer release: upgrade Tremorline, or retrain"
            ) from None

    def probabilities(self, predictors: Floats) -> Floats:
        """(n, 5): a bell curve over the ratings, placed so that its mean is the predicted rating."""
        reach = 1 + 6 * self.spread**2
        centres = np.linspace(-reach, TOP_RATING + reach, 1001)
        means = mean_rating(predictors, np.array(self.weights))
        return self._bell(np.interp(means, self._bell(centres) @ _RATINGS, centres))

    def _bell(self, centres: Floats) -> Floats:
        log_density = -0.5 * np.square((_RATINGS - centres[:, None]) / self.spread)
        density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        return np.asarray(density / density.sum(axis=1, keepdims=True))


def mean_rating(predictors: Floats, weights: Floats) -> Floats:
    return np.clip(predictors @ weights, _NEVER_CERTAIN, TOP_RATING - _NEVER_CERTAIN)


class PersonalModel(SeverityModel):
    """Gives ratings from 0 to 4. Its `explain` is that of `base`, with the classes of `base`."""

    def __init__(self, base: SeverityModel, rating_map: RatingMap) -> None:
        if rating_map.base_version != base.version:
            raise ModelError(f"the personal model adapts {rating_map.base_version}, not {base.version}")
        self.base = base
        self.rating_map = rating_map
        self._version = "p-" + hashlib.sha256(rating_map.to_bytes()).hexdigest()[:12]
        self._severities = _RATINGS.tolist()
        self._labels = list(RATING_LABELS)

    @property
    def metadata(self) -> dict[str, Any]:
        return self.base.metadata | {"labels": self.labels, "personal": self.rating_map.model_dump()}

    def probabilities(self, windows: Sequence[Seconds]) -> Floats:
        return self.rating_map.probabilities(predictors(self.base, windows))

    def explain(self, seconds: Seconds) -> Explanation:
        return self.base.explain(seconds)

    def to_bytes(self) -> bytes:
        """A first line that marks it, a line of JSON, and then the population model's file."""
        return _MAGIC + self.rating_map.to_bytes() + b"\n" + self.base.to_bytes()


def model_from_bytes(blob: bytes) -> SeverityModel:
    """A population model or a personal one."""
    if not blob.startswith(_MAGIC):
        return SeverityModel.from_bytes(blob)
    rating_map, _, base = blob.removeprefix(_MAGIC).partition(b"\n")
    return PersonalModel(model_from_bytes(base), RatingMap.from_bytes(rating_map))


def load_model(path: Path) -> SeverityModel:
    """A model file of either kind."""
    with suppress(OSError):  # `SeverityModel.load` says what is wrong
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(_MAGIC)) == _MAGIC:
                    return _named(path, _MAGIC + file.read())
    return SeverityModel.load(path)


def _named(path: Path, blob: bytes) -> SeverityModel:
    try:
        return model_from_bytes(blob)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
