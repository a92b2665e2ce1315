"""Fits a candidate population model, and tries it on patients whom neither it nor the live model saw."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, log2

import numpy as np
from numpy.typing import NDArray

from ..store.model_records import Evaluation
from ..streaming.personal import RATING_LABELS, expected_severity, on_rating_scale
from ..streaming.severity import SeverityModel
from .fitting import fit_severity_model
from .gate import Floats, Trial
from .held_out import HeldOut
from .options import RetrainOptions
from .segments import Report, Segments

FOLDS = 5
FEWEST_SEGMENTS = 30
FEWEST_IN_CLASS = 5
# To move to the labels' scale, a candidate may lose this share of the baseline's error to the translation.
TRANSLATION_MARGIN = 0.05


@dataclass(frozen=True)
class Candidate:
    model: SeverityModel  # fitted on everyone
    fold_models: list[SeverityModel]
    folds: dict[str, int]  # the fold that left each patient out
    evaluation: Evaluation


def fewest_patients(alpha: float) -> int:
    """With fewer, a gain in every single patient could still be chance."""
    return max(ceil(-log2(alpha)), 3)


def assign_folds(reports: Sequence[Report]) -> dict[str, int]:
    """Deal the patients out in order of their mean rating, so that each fold has mild and severe ones."""
    counts, sums = Counter[str](), Counter[str]()
    for report in reports:
        counts[report.patient_id] += 1
        sums[report.patient_id] += report.rating
    order = sorted(counts, key=lambda patient_id: (sums[patient_id] / counts[patient_id], patient_id))
    return {patient_id: rank % FOLDS for rank, patient_id in enumerate(order)}


def learnable(reports: Sequence[Report]) -> list[int]:
    """The ratings that are common enough to fit."""
    return sorted(r for r, n in Counter(report.rating for report in reports).items() if n >= FEWEST_IN_CLASS)


def shortfall(reports: Sequence[Report], alpha: float) -> str | None:
    """Why these labels cannot support a test, if they cannot."""
    folds = assign_folds(reports)
    if len(reports) < FEWEST_SEGMENTS or len(folds) < fewest_patients(alpha):
        return (
            f"Too few labels. Usable segments: {len(reports)} of the {FEWEST_SEGMENTS} needed. "
            f"Patients: {len(folds)} of the {fewest_patients(alpha)} needed."
        )
    for fold in set(folds.values()):
        if len(learnable([report for report in reports if folds[report.patient_id] != fold])) < 2:
            counts = sorted(Counter(report.rating for report in reports).items())
            return (
                f"Too few classes: two ratings need {FEWEST_IN_CLASS} segments each, whichever patients are "
                f"held out. The segments by rating are {', '.join(f'{r}: {n}' for r, n in counts)}."
            )
    return None


def try_candidate(
    segments: Segments,
    live: HeldOut,
    options: RetrainOptions,
    advance: Callable[[float], None] = lambda share: None,
) -> Candidate:
    """Cross-validate by patient, then fit on everyone."""
    folds = assign_folds(segments.reports)
    patient_ids = [report.patient_id for report in segments.reports]
    fold_of = np.array([folds[patient_id] for patient_id in patient_ids])
    truth = np.array([report.rating for report in segments.reports], dtype=float)
    live_probabilities = live.probabilities(segments)
    predicted, baseline, translated = np.zeros((3, len(segments)))
    fold_models = []
    for fold in range(fold_of.max() + 1):
        known, held = np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)
        fold_models.append(_fit(segments, known, options))
        predicted[held] = expected_severity(fold_models[-1], [segments.seconds[row] for row in held])
        baseline[held] = truth[known].mean()
        translated[held] = live_probabilities[held] @ _class_ratings(live_probabilities[known], truth[known])
        advance((fold + 1) / (FOLDS + 1))

    trial = Trial(patient_ids, truth, predicted, options.alpha)
    version = live.model.version
    comparisons = [
        trial.compare("baseline", "the mean rating of other patients, with no sensor", baseline),
        trial.compare("live", f"the live model {version}", live_probabilities @ live.model.severities),
    ]
    if not on_rating_scale(live.model):
        margin = TRANSLATION_MARGIN * trial.error(baseline)
        name = "the live model translated to the labels' scale"
        comparisons.append(trial.compare("live_translated", name, translated, margin))
    evaluation = Evaluation(
        held_out="patients",
        patients=len(folds),
        segments=len(segments),
        error=trial.error(predicted),
        alpha=options.alpha,
        comparisons=comparisons,
    )
    return Candidate(_fit(segments, np.arange(len(segments)), options), fold_models, folds, evaluation)


def objection(candidate: SeverityModel, live: SeverityModel) -> str | None:
    """Why a candidate must not go live, however well it tested."""
    if candidate.version == live.version:
        return "The candidate is the live model itself."
    if 0 not in candidate.severities:
        return f"Under {FEWEST_IN_CLASS} segments are rated 0, so it would report tremor in every window."
    return None


def scale_notes(segments: Segments, live: HeldOut) -> list[str]:
    """What a reader should know of the classes and the scale."""
    counts = Counter(report.rating for report in segments.reports)
    notes = [
        f"Missing class: rating {rating} ({label}) has {counts[rating]} of the {FEWEST_IN_CLASS} segments "
        "needed, so the candidate never gives it."
        for rating, label in enumerate(RATING_LABELS)
        if counts[rating] < FEWEST_IN_CLASS
    ]
    if not on_rating_scale(live.model):
        scale = ", ".join(f"{s} {n}" for s, n in zip(live.model.severities, live.model.labels, strict=True))
        notes.append(
            f"Different scale: the live model gives {scale}; the labels are ratings from 0 to 4. "
            "Severities of the two cannot be compared, but `tremorline rescore` puts history on one scale."
        )
    return notes


def _fit(segments: Segments, rows: NDArray[np.intp], options: RetrainOptions) -> SeverityModel:
    ratings = learnable([segments.reports[row] for row in rows])
    kept = [row for row in rows if segments.reports[row].rating in ratings]
    used = Segments([segments.reports[r] for r in kept], [segments.seconds[r] for r in kept], Counter())
    return fit_severity_model(
        used.seconds,
        [report.rating for report in used.reports],
        labels=[RATING_LABELS[rating] for rating in ratings],
        device=options.device,
        data=used.summary(),
    )


def _class_ratings(probabilities: Floats, truth: Floats) -> Floats:
    """The rating that each of a model's classes stands for: least squares, shrunk a little to the mean."""
    gram = probabilities.T @ probabilities + 0.1 * np.eye(probabilities.shape[1])
    return np.asarray(truth.mean() + np.linalg.solve(gram, probabilities.T @ (truth - truth.mean())))
