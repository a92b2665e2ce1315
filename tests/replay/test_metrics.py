import numpy as np
import pytest
from sklearn import metrics as reference

from tremorline.replay import metrics


def test_classification_metrics_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    truth, probabilities = rng.choice(3, 200, p=[0.7, 0.2, 0.1]), rng.dirichlet([1, 1, 1], 200)
    predicted = probabilities.argmax(axis=1)
    assert metrics.accuracy(truth, predicted) == reference.accuracy_score(truth, predicted)
    assert metrics.balanced_accuracy(truth, predicted) == reference.balanced_accuracy_score(truth, predicted)
    assert metrics.log_loss(truth, probabilities) == pytest.approx(reference.log_loss(truth, probabilities))
    assert (
        metrics.confusion_matrix(truth, predicted, range(3)) == reference.confusion_matrix(truth, predicted)
    ).all()


def test_calibration_error_does_not_let_bins_cancel():
    # Sure and right half the time: 0.5 off. Given 0.6 and always right: 0.4 off, the other way.
    assert metrics.calibration_error([0, 1, 0, 0], [[1, 0], [1, 0], [0.6, 0.4], [0.6, 0.4]]) == pytest.approx(
        0.45
    )


def test_the_beat_pd_score_weights_subjects_by_the_root_of_their_counts():
    assert metrics.beat_pd_score(list("aaaab"), [1, 1, 1, 1, 0], [0, 0, 2, 2, 2]) == pytest.approx(
        (2 * 1 + 4) / 3
    )
    assert metrics.subject_means(list("aab"), [0, 1, 5], list("bac")).tolist() == [5, 0.5, 2]


def test_unequal_columns_are_refused_not_broadcast():
    with pytest.raises(ValueError, match="equally long"):
        metrics.rmse([1, 2], [1])
