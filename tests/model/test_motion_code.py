import subprocess
import sys
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, cross_val_score

from support.series import quick, signal, waves
from tremorline.model import ModelError, MotionCode, Series
from tremorline.replay.metrics import calibration_error

BOTH = pytest.mark.parametrize("paper", [False, True], ids=["default", "paper"])
X, Y = waves()


@pytest.fixture(scope="module")
def model():
    return quick().fit(X, Y)


def uneven(count, seed):
    rng = np.random.default_rng(seed)
    y = np.arange(count) % 3
    times = [rng.uniform(0, 600, rng.integers(8, 30)) for _ in y]
    return [
        Series(signal(k, t / 600) + rng.normal(0, 0.3, len(t)), t) for k, t in zip(y, times, strict=True)
    ], y


@BOTH
def test_uneven_unsorted_series_in_their_own_time_units(paper):
    model = quick(paper).fit(*uneven(18, 0))
    assert model.score(*uneven(60, 1)) > 0.95
    stamps = model.informative_timestamps_
    assert stamps.shape == (3, 6) and model.motion_codes_.shape == (3, 2)
    assert (np.diff(stamps) > 0).all() and 0 < stamps.min() < 150 and 450 < stamps.max() < 600
    # Without times, a series spans the training times.
    assert model.score(*waves(classes=3)) > 0.95


def test_the_timestamps_come_from_the_codes_through_the_shared_map(model):
    expected = np.sort(1 / (1 + np.exp(-model.motion_codes_ @ model.code_map_.T)))
    np.testing.assert_allclose(model.informative_timestamps_, expected)


def test_kernel_components_and_the_codes_dimensions_do_not_stay_tied():
    model = quick(True, n_components=2).fit(X, Y)
    beta = model._fitted.channels[0].processes[0].beta
    assert abs(np.log(beta[0] / beta[1])) > 0.05 and np.linalg.matrix_rank(model.code_map_) == 2


def test_the_paper_takes_the_nearest_mean():
    model, (test, _) = quick(True).fit(X[:-3], Y[:-3]), waves(100, noise=4, seed=1)
    means = model.forecast(np.linspace(0, 1, 20)).mean
    assert (model.predict(test) == np.square(test[:, None] - means).sum(axis=2).argmin(axis=1)).all()


@given(st.lists(st.lists(st.booleans(), min_size=20, max_size=20).filter(any), min_size=1, max_size=5))
def test_a_missing_value_is_an_absent_point_whatever_it_is_batched_with(model, kept):
    kept, times = np.array(kept), np.linspace(0, 1, 20)
    together = model.predict_log_proba(np.where(kept, X[: len(kept)], np.nan))
    alone = [model.predict_log_proba([x[keep]], [times[keep]])[0] for x, keep in zip(X, kept, strict=False)]
    np.testing.assert_allclose(together, alone, atol=1e-7)
    np.testing.assert_allclose(np.exp(together).sum(axis=1), 1)


@BOTH
def test_each_channel_counts(paper):
    def both(seed):
        (first, a), (second, b) = waves(12, seed=seed), waves(12, seed=seed + 1)
        order = np.argsort(np.arange(24) % 4 % 3 == 0, kind="stable")
        return np.stack([first, 5 * second[order]], axis=1), 2 * a + b[order]

    model, (test, truth) = quick(paper).fit(*both(0)), both(5)
    assert len(model.classes_) == 4 and model.score(test, truth) == 1
    assert model.forecast([0.1, 0.2, 0.3]).mean.shape == (4, 2, 3)
    test[:, 1] = np.nan
    assert (model.predict(test) // 2 == truth // 2).all()


@pytest.mark.parametrize(
    "names", [["b", "a"], [True, False], [0.5, -1.5], [1, "1"], [(0, 1), (0, 0)], [date.max, date.min]]
)
def test_labels_of_any_type_come_back_unchanged(names):
    labels = [names[k] for k in Y]
    assert quick(True).fit(X, labels).predict(X).tolist() == labels


def test_classes_that_differ_only_in_how_their_series_vary():
    def draw(count, seed):
        rng, y = np.random.default_rng(seed), np.arange(count) % 3
        shapes = np.array([signal(0, np.linspace(0, 2, 12)), np.ones(12), np.zeros(12)])[y]
        noise = np.array([0.1, 0.1, 0.8])[y, None]
        return rng.normal(0, 2, (count, 1)) * shapes + noise * rng.normal(size=(count, 12)), y

    assert quick().fit(*draw(150, 0)).score(*draw(300, 1)) > 0.9
    assert quick(True).fit(*draw(150, 0)).score(*draw(300, 1)) < 0.6


@BOTH
def test_probabilities_are_calibrated(paper):
    model, (test, truth) = quick(paper).fit(*waves(100, noise=3)), waves(2000, noise=3, seed=1)
    assert 0.75 < model.score(test, truth) < 0.95
    assert calibration_error(truth, model.predict_proba(test)) < 0.04


def test_groups_lower_the_confidence_that_comes_from_recognising_people():
    def people(seed):
        rng, person = np.random.default_rng(seed), np.repeat(np.arange(20), 5)
        return rng.normal(size=(20, 12))[person] + rng.normal(0, 0.1, (100, 12)), person % 2, person

    (train, y, person), (test, _, _) = people(0), people(1)
    fits = (quick().fit(train, y, groups=groups) for groups in (None, person))
    by_series, by_person = (fit.predict_proba(test).max(axis=1).mean() for fit in fits)
    assert by_person < by_series - 0.1


def test_the_class_prior_can_change_after_the_fit():
    model = quick().fit(X[:-1], Y[:-1])
    shares, even, tilted = (
        np.diff(model.set_params(class_prior=prior).predict_log_proba(X))
        for prior in (None, "uniform", [1, 9])
    )
    np.testing.assert_allclose(shares - even, np.log(7 / 8))
    np.testing.assert_allclose(tilted - even, np.log(9))


@BOTH
def test_a_forecast_follows_the_class_and_grows_less_sure(paper):
    times = np.linspace(0, 0.8, 20)
    y = np.arange(20) % 2
    noisy = signal(y[:, None], times) + np.random.default_rng(0).normal(0, 0.1, (20, 20))
    model, at = quick(paper, n_timestamps=8, max_iter=20).fit(noisy, y, times), np.array([0.4, 0.83, 1.2])
    mean, std = model.forecast(at, 1)
    np.testing.assert_allclose(mean[:2], signal(1, at[:2]), atol=0.15)
    assert std[0] < std[1] < std[2] and (model.forecast(at, 1, band="mean").std < std).all()
    np.testing.assert_array_equal(model.forecast(at).mean[1], mean)


def test_a_series_own_past_sharpens_its_forecast_and_the_bands_cover():
    def shifted(seed):
        X, y = waves(100, noise=0.1, seed=seed)
        return X + np.random.default_rng(seed + 9).normal(0, 1, (200, 1)), y

    model, (test, y), times = quick(n_knots=20).fit(*shifted(0)), shifted(1), np.linspace(0, 1, 20)
    own = np.array([model.forecast(times[15:], history=Series(x[:15], times[:15])) for x in test])
    whole = np.array(model.forecast(times[15:]))[:, y]
    for (mean, std), error in ((own.swapaxes(0, 1), 0.11), (whole, 1.0)):
        assert np.std(test[:, 15:] - mean) == pytest.approx(error, rel=0.2)
        assert 0.9 < np.mean(abs(test[:, 15:] - mean) < 1.96 * std) < 0.995


def test_scikit_learn_can_clone_cross_validate_and_search():
    assert (
        is_classifier(MotionCode())
        and clone(MotionCode.paper()).get_params() == MotionCode.paper().get_params()
    )
    assert cross_val_score(quick(True), *uneven(18, 0), cv=2, scoring="balanced_accuracy").min() > 0.85
    search = GridSearchCV(quick(True), {"n_timestamps": [1, 6]}, cv=2, scoring="neg_log_loss").fit(X, Y)
    assert search.best_params_ == {"n_timestamps": 6}


def test_a_fit_is_repeatable_and_leaves_its_input_alone(model):
    copy = X.copy()
    assert quick().fit(copy, Y).to_bytes() == model.to_bytes() and (copy == X).all()


def test_scoring_imports_numpy_alone(model, tmp_path):
    model.save(tmp_path / "m")
    code = (
        "import sys; from tremorline.model import MotionCode; m = MotionCode.load(sys.argv[1]);"
        "m.predict([[1, 2, 3]]); m.forecast([1]);"
        "print({'torch', 'sklearn', 'scipy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "m"], text=True) == "set()\n"


@pytest.mark.parametrize("factor, offset", [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_the_default_does_not_depend_on_units(model, factor, offset):
    moved, (test, _) = quick().fit(factor * X + offset, Y), waves(noise=1, seed=3)
    np.testing.assert_allclose(
        moved.predict_proba(factor * test + offset), model.predict_proba(test), atol=0.01
    )


AWKWARD = {
    "constant": (np.repeat(Y[:, None], 20, axis=1), Y, None, 1),
    "all alike": (np.full((16, 20), 0.1), Y, None, 0.5),
    "all zero": (np.zeros((16, 20)), Y, None, 0.5),
    "huge": (1e6 * X, Y, None, 1),
    "far from zero": (1e6 + X, Y, None, 1),
    "tiny": (1e-6 * X, Y, None, 1),
    "one series a class": (X[:2], Y[:2], None, 1),
    "one series in a class": (X[[0, 2, 4, 1]], Y[[0, 2, 4, 1]], None, 1),
    "one class": (X, 0 * Y, None, 1),
    "one point": (X[:, :1] + 5 * Y[:, None], Y, None, 1),
    "repeated times": (X, Y, np.arange(20) // 4, 1),
    "one time": (X + 5 * Y[:, None], Y, np.full(20, 7.0), 1),
    "Unix times": (X, Y, 1.7e9 + np.arange(20), 1),
    "an outlier": (np.where(np.arange(320).reshape(16, 20) == 7, 1e9, X), Y, None, 0.4),
}


@BOTH
@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_awkward_data_gives_a_sound_fit(case, paper):
    values, y, times, accuracy = AWKWARD[case]
    if paper and case in ("tiny", "far from zero"):
        with pytest.raises(ModelError, match="Use scale=True"):
            quick(paper).fit(values, y)
        return
    model = MotionCode.from_bytes(quick(paper).fit(values, y, times).to_bytes())
    assert np.isfinite(model.predict_proba(values, times)).all() and model.score(values, y, times) >= accuracy
    assert np.isfinite(model.forecast([*model.time_range_, 1e12])).all()


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([], []), "no series"),
        ((X[0], Y), r"pass \[series\]"),
        ((X, Y[:3]), "16 series but y has 3"),
        ((X, None), "one label for each"),
        ((X, np.where(Y, 1, np.nan)), "missing label"),
        ((X, Y, np.arange(7)), "20 points but its times"),
        ((X, Y, [np.arange(20)] * 2), "times has 2"),
        ((X, Y, np.full(20, np.nan)), "time is NaN"),
        ((X, Y, 5), "one array"),
        (([[1, np.inf]], [0]), "infinity"),
        (([[1, "a"]], [0]), "real numbers"),
        (([[1, 2], [np.nan]], [0, 1]), "series 1 has no values"),
        (([[1, 2], [[1, 2], [3, 4]]], [0, 1]), "series 1 has 2 channels"),
        (([[[1], [1]], [[1], [np.nan]]], ["a", "b"]), "class 'b' has no values in channel 1"),
    ],
)
def test_unusable_data_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ModelError, match=message):
        quick().fit(*arguments)


@pytest.mark.parametrize(
    "setting",
    [
        {"n_timestamps": 0},
        {"noise": -1},
        {"bound": "x"},
        {"device": "tpu"},
        {"class_prior": [1]},
        {"colour": 1},
    ],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ModelError, match=next(iter(setting))):
        quick(**setting).fit(X, Y)


def test_misuse_of_a_model_is_explained(model):
    assert not hasattr(MotionCode(), "informative_timestamps_")
    for call, message in [
        (lambda: MotionCode().predict(X), "not fitted"),
        (lambda: model.predict(np.stack([X, X], axis=1)), "fitted on 1 channels"),
        (lambda: model.predict(X, 100 + np.arange(20)), "wholly outside"),
        (lambda: model.forecast([0.5], "c"), "no class 'c'"),
    ]:
        with pytest.raises(ModelError, match=message):
            call()
