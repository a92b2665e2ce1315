"""Covariance functions. `xp` is numpy or torch, so that fitting and scoring share one definition."""

from typing import Any

from .series import Floats


def spectral(xp: Any, alpha: Any, beta: Any, s: Any, t: Any) -> Any:
    """The paper's kernel, Σ_j α_j exp(-β_j (s - t)² / 2).

    Shapes: alpha and beta (..., J), s (..., m), t (..., n); the result (..., m, n).
    """
    half_square = -0.5 * (s[..., :, None] - t[..., None, :]) ** 2
    total = alpha[..., 0, None, None] * xp.exp(beta[..., 0, None, None] * half_square)
    for j in range(1, alpha.shape[-1]):
        total = total + alpha[..., j, None, None] * xp.exp(beta[..., j, None, None] * half_square)
    return total


def jitter(alpha: Any) -> Any:
    """What the diagonal of K_SS gains: 1e-6, or more where the kernel is so large that this would be lost."""
    return (1e-10 * alpha.sum(-1)).clip(min=1e-6)


def layered(xp: Any, parameters: Any, s: Any, t: Any) -> Any:
    """A level, a smooth part and a rough (Matérn 3/2) part.

    `parameters` holds their three variances, then the lengths of the last two.
    """
    level, smooth, rough, smooth_length, rough_length = parameters
    distance = abs(s[:, None] - t[None, :])
    reach = 3**0.5 * distance / rough_length
    return (
        level + smooth * xp.exp(-0.5 * (distance / smooth_length) ** 2) + rough * (1 + reach) * xp.exp(-reach)
    )


def layered_variance(parameters: Floats) -> float:
    return float(parameters[:3].sum())
