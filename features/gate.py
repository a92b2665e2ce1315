"""The gate: a very small network that decides, from a peak's cues, whether a second shows tremor."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, fields
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

GATE_FILE = "gate.json"
_CONTEXT_S = 6
_NEARNESS = np.maximum(_CONTEXT_S - np.abs(np.arange(60)[:, None] - np.arange(60)), 0).astype(np.float32)


def with_context(cues: NDArray[np.float32], measured: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Each second's cues, then their means over the nearby seconds of the same minute.

    Tremor holds steady, while a toothbrush changes place and pace every few seconds.
    """
    weight = measured[:, :, None].astype(np.float32)
    context = (_NEARNESS @ (cues * weight)) / np.maximum(_NEARNESS @ weight, 1)
    return np.concatenate([cues, context], axis=2)


@dataclass(frozen=True, eq=False)
class Gate:
    """One hidden layer of rectified units."""

    weights: NDArray[np.float32]  # (inputs, units)
    biases: NDArray[np.float32]  # (units,)
    output_weights: NDArray[np.float32]  # (units,)
    output_bias: NDArray[np.float32]  # ()

    def evidence(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        """Above 0 means tremor. `inputs` come from `with_context`."""
        hidden = np.maximum(inputs @ self.weights + self.biases, 0)
        return np.asarray(hidden @ self.output_weights + self.output_bias)

    def to_json(self) -> str:
        numbers = {f.name: getattr(self, f.name).astype(np.float64).round(5).tolist() for f in fields(self)}
        return json.dumps(numbers) + "\n"

    @classmethod
    def from_json(cls, text: str) -> Gate:
        return cls(**{name: np.array(value, np.float32) for name, value in json.loads(text).items()})

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.to_json().encode()).hexdigest()[:12]


@cache
def default_gate() -> Gate:
    return Gate.from_json((files(__package__) / GATE_FILE).read_text())
