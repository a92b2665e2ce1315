"""Temper log likelihoods, so that probabilities mean what they say."""

import math

import numpy as np

from .hierarchy import log_sum_exp
from .series import Floats, Ints


def log_probabilities(scores: Floats, sharpness: float, log_prior: Floats) -> Floats:
    """Scores (series, classes) as normalised log probabilities."""
    logits = sharpness * (scores - scores.max(axis=1, keepdims=True)) + log_prior
    return np.asarray(logits - log_sum_exp(logits)[:, None])


def calibrate(scores: Floats, classes: Ints, log_prior: Floats, *, most: float) -> tuple[float, Floats]:
    """The factor on `scores`, at most `most`, with the least log loss; and each series' loss under it."""
    rows = np.arange(len(classes))

    def losses(log_sharpness: float) -> Floats:
        return np.asarray(-log_probabilities(scores, math.exp(log_sharpness), log_prior)[rows, classes])

    def cost(log_sharpness: float) -> float:
        # A mild pull toward `most`, lest a few unlucky series erase the likelihood altogether.
        return float(losses(log_sharpness).sum() + 0.5 * (np.log(most) - log_sharpness))

    low, high = np.log(most) - 25, np.log(most)
    for _ in range(30):
        third = (high - low) / 3
        low, high = (low, high - third) if cost(low + third) < cost(high - third) else (low + third, high)
    return float(np.exp(high)), losses(high)
