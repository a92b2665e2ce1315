"""Fits a patient's personal model, and tries it on days later than those it was fitted on."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from ..features.windows import WINDOW_S
from ..store.model_records import Evaluation
from ..store.records import DiaryEntry
from ..streaming.personal import (
    PersonalModel,
    RatingMap,
    expected_severity,
    mean_rating,
    on_rating_scale,
    predictors,
)
from ..streaming.severity import SeverityModel
from .gate import Floats, Trial
from .options import RetrainOptions
from .segments import Segments

FEWEST_LABELS = 15
FEWEST_LATER_LABELS = 8
_FEWEST_TO_FIT = 3
_FEWEST_DAYS_AS_CLUSTERS = 10

# Before any label, a patient is taken to rate as the population model does, give or take this much.
_PRIOR_WEIGHTS = np.array([0.0, 1.0, 0.0])
_PRIOR_STD = np.array([1.5, 0.5, 0.5])
_RATING_NOISE = 0.6
_PRIOR_LABELS = 4  # how many labels that guess at the noise is worth


def main_rater(entries: Sequence[DiaryEntry]) -> str:
    """Who rated most often. A personal model follows one person's use of the scale."""
    counts = Counter(entry.rater for entry in entries)
    return min(counts, key=lambda rater: (-counts[rater], rater != "patient", rater))


def fit_weights(x: Floats, truth: Floats) -> Floats:
    """Bayesian linear regression, with no negative slope: more tremor never gives a lower rating."""
    precision = x.T @ x / _RATING_NOISE**2 + np.diag(_PRIOR_STD**-2.0)
    pull = x.T @ truth / _RATING_NOISE**2 + _PRIOR_WEIGHTS / _PRIOR_STD**2
    fits = []
    for free in ([0, 1, 2], [0, 1], [0, 2], [0]):
        weights = np.zeros(3)
        weights[free] = np.linalg.solve(precision[np.ix_(free, free)], pull[free])
        if (weights[1:] >= 0).all():
            fits.append(weights)
    return max(fits, key=lambda weights: float(weights @ pull))


def fit_personal(base: SeverityModel, segments: Segments) -> PersonalModel:
    x, truth = predictors(base, segments.seconds), _ratings(segments)
    weights = fit_weights(x, truth)
    squares = np.square(truth - mean_rating(x, weights)).sum() + _PRIOR_LABELS * _RATING_NOISE**2
    rating_map = RatingMap(
        base_version=base.version,
        owner=hashlib.sha256(segments.reports[0].patient_id.encode()).hexdigest()[:16],
        weights=tuple(weights.round(6).tolist()),
        spread=round(float(np.sqrt(squares / (len(truth) + _PRIOR_LABELS - 2))), 6),
    )
    return PersonalModel(base, rating_map)


def try_personal(
    population: SeverityModel,
    segments: Segments,
    options: RetrainOptions,
    incumbent: RatingMap | None = None,
    incumbent_until_s: int = 0,
) -> Evaluation | None:
    """Predict each day from the days before it. None if too few labels lie on later days.

    `population` must not have been fitted on this patient. `incumbent` is their live personal
    model, which was fitted on labels up to `incumbent_until_s`.
    """
    x, truth = predictors(population, segments.seconds), _ratings(segments)
    time_s = np.array([report.time_s for report in segments.reports])
    day = _days(time_s, options.zone)
    predicted, own_mean = _forecasts(x, truth, time_s, day)
    later = ~np.isnan(predicted)
    if len(truth) < FEWEST_LABELS or later.sum() < FEWEST_LATER_LABELS:
        return None

    def trial_on(rows: NDArray[np.bool_]) -> Trial:
        # A few days are too few observations for any gain to pass, so there each label is one.
        by_day = len(set(day[rows])) >= _FEWEST_DAYS_AS_CLUSTERS
        return Trial(day[rows] if by_day else time_s[rows], truth[rows], predicted[rows], options.alpha)

    trial = trial_on(later)
    comparisons = [
        trial.compare("baseline", "the patient's own mean rating, with no sensor", own_mean[later]),
        trial.compare("live", "the population model", expected_severity(population, segments.seconds)[later]),
    ]
    if not on_rating_scale(population):
        name = "the population model stretched to the labels' scale"
        comparisons.append(trial.compare("live_translated", name, x[later, 1]))
    if incumbent:
        unseen = later & (time_s >= incumbent_until_s + WINDOW_S)
        rows = unseen if unseen.any() else later  # old labels were corrected; this favours the incumbent
        theirs = mean_rating(x[rows], np.array(incumbent.weights))
        comparisons.append(trial_on(rows).compare("personal", "the live personal model", theirs))
    return Evaluation(
        held_out="later_days",
        patients=1,
        segments=int(later.sum()),
        error=trial.error(trial.predicted),
        alpha=options.alpha,
        comparisons=comparisons,
    )


def _forecasts(
    x: Floats, truth: Floats, time_s: NDArray[np.int64], day: NDArray[np.int64]
) -> tuple[Floats, Floats]:
    """What a personal model and the patient's mean would have said each day; NaN on too few labels."""
    predicted, own_mean = np.full((2, len(truth)), np.nan)
    for today in np.unique(day):
        rows = day == today
        earlier = time_s <= time_s[rows].min() - WINDOW_S  # not a segment that reaches into today's
        if earlier.sum() >= _FEWEST_TO_FIT:
            predicted[rows] = mean_rating(x[rows], fit_weights(x[earlier], truth[earlier]))
            own_mean[rows] = truth[earlier].mean()
    return predicted, own_mean


def _days(time_s: NDArray[np.int64], zone: tzinfo) -> NDArray[np.int64]:
    return np.array([datetime.fromtimestamp(s, zone).toordinal() for s in time_s.tolist()])


def _ratings(segments: Segments) -> Floats:
    return np.array([report.rating for report in segments.reports], dtype=float)
