"""How good predictions are. NumPy alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def _paired(*columns: ArrayLike) -> list[NDArray[Any]]:
    arrays = [np.asarray(column) for column in columns]
    if len({len(array) for array in arrays}) != 1 or not len(arrays[0]):
        raise ValueError(f"a metric needs equally long, non-empty columns, not {[len(a) for a in arrays]}")
    return arrays


def accuracy(truth: ArrayLike, predicted: ArrayLike) -> float:
    truth, predicted = _paired(truth, predicted)
    return float(np.mean(truth == predicted))


def balanced_accuracy(truth: ArrayLike, predicted: ArrayLike) -> float:
    """The mean recall over the classes that occur in `truth`."""
    truth, predicted = _paired(truth, predicted)
    return float(np.mean([np.mean(predicted[truth == label] == label) for label in np.unique(truth)]))


def confusion_matrix(truth: ArrayLike, predicted: ArrayLike, labels: Sequence[Any]) -> NDArray[np.int64]:
    """Counts, with a row for each true label and a column for each predicted one."""
    truth, predicted = _paired(truth, predicted)
    return np.array([[np.sum((truth == row) & (predicted == column)) for column in labels] for row in labels])


def calibration_error(truth: ArrayLike, probabilities: ArrayLike, bins: int = 10) -> float:
    """Expected calibration error: the mean gap between the top class's probability and how often it is right.

    `truth` gives the right column of each row of `probabilities`.
    """
    truth, probabilities = _paired(truth, probabilities)
    confidence = probabilities.max(axis=1)
    gap = (probabilities.argmax(axis=1) == truth) - confidence
    bin_of = np.minimum(confidence * bins, bins - 1).astype(int)
    return float(np.abs(np.bincount(bin_of, gap)).sum() / len(gap))


def log_loss(truth: ArrayLike, probabilities: ArrayLike) -> float:
    """The mean of -log(probability of the right column), which is floored at 1e-15."""
    truth, probabilities = _paired(truth, probabilities)
    return float(-np.log(probabilities[np.arange(len(truth)), truth].clip(min=1e-15)).mean())


def rmse(truth: ArrayLike, predicted: ArrayLike) -> float:
    truth, predicted = _paired(truth, predicted)
    return float(np.sqrt(np.mean(np.square(truth - predicted))))


def beat_pd_score(subjects: ArrayLike, truth: ArrayLike, predicted: ArrayLike) -> float:
    """The BEAT-PD challenge's score: each subject's mean squared error, averaged with weight √n.

    Lower is better. The figure to beat is that of predicting `subject_means`.
    """
    subjects, truth, predicted = _paired(subjects, truth, predicted)
    _, subject, n = np.unique(subjects, return_inverse=True, return_counts=True)
    errors = np.bincount(subject, np.square(truth.astype(float) - predicted)) / n
    return float(np.average(errors, weights=np.sqrt(n)))


def subject_means(known_subjects: ArrayLike, known: ArrayLike, subjects: ArrayLike) -> NDArray[np.float64]:
    """For each of `subjects`, the mean of their own known labels; of everyone's, if they have none."""
    known_subjects, known = _paired(known_subjects, known)
    means = {name: known[known_subjects == name].mean() for name in np.unique(known_subjects).tolist()}
    return np.array([means.get(name, known.mean()) for name in np.asarray(subjects).tolist()], dtype=float)
