"""One class's process as the paper has it: a posterior that passes through the informative timestamps.

With L Lᵀ = K_SS and the features A(T) = L⁻¹ K_ST, the signal at S is L v, and the paper's posterior is

    v ~ N(covariance · mean_i(A y_i) / σ², covariance),    covariance = (I + mean_i(A Aᵀ) / σ²)⁻¹.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .kernels import jitter, spectral
from .series import Floats, Grid


@dataclass(frozen=True)
class SparseProcess:
    timestamps: Floats  # (m,)
    alpha: Floats  # (J,)
    beta: Floats  # (J,)
    noise: Floats  # (): σ²
    weights: Floats  # (m,): the mean of v
    covariance: Floats  # (m, m): of v

    @classmethod
    def prior(cls, timestamps: Floats, alpha: Floats, beta: Floats, noise: float) -> "SparseProcess":
        m = len(timestamps)
        return cls(timestamps, alpha, beta, np.array(noise), np.zeros(m), np.eye(m))

    @cached_property
    def _whitener(self) -> Floats:
        K_SS = spectral(np, self.alpha, self.beta, self.timestamps, self.timestamps)
        return np.linalg.inv(np.linalg.cholesky(K_SS + jitter(self.alpha) * np.eye(len(K_SS))))

    def features(self, times: Floats) -> Floats:
        """A(T), of shape (m, points). Aᵀ A is the paper's Q."""
        features: Floats = self._whitener @ spectral(np, self.alpha, self.beta, self.timestamps, times)
        return features

    def posterior(self, grids: Sequence[Grid]) -> "SparseProcess":
        """This prior, after seeing a collection of series."""
        AAt, Ay = np.zeros_like(self.covariance), np.zeros_like(self.weights)
        for grid in grids:
            A = self.features(grid.times)
            AAt += len(grid.rows) * (A @ A.T)
            Ay += A @ grid.values.sum(axis=0)
        variance = self.noise * sum(len(grid.rows) for grid in grids)
        strength, axes = np.linalg.eigh(AAt / variance)
        shrunk = axes / (1 + strength.clip(min=0))
        return replace(self, weights=shrunk @ (axes.T @ Ay) / variance, covariance=shrunk @ axes.T)

    def mean(self, times: Floats) -> Floats:
        return self.weights @ self.features(times)

    def variance(self, times: Floats) -> Floats:
        """Of the signal, without noise: the diagonal of K_TT - Q + Aᵀ covariance A."""
        A = self.features(times)
        variance: Floats = (self.alpha.sum() + (A * (self.covariance @ A - A)).sum(axis=0)).clip(min=0)
        return variance
