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


@dataclass(frozen=True, eq=False)
class Gate:
    """One hidden layer of rectified units."""

    weights: NDArray[np.float32]  # (cues, units)
    biases: NDArray[np.float32]  # (units,)
    output_weights: NDArray[np.float32]  # (units,)
    output_bias: NDArray[np.float32]  # ()

    def evidence(self, cues: NDArray[np.float32]) -> NDArray[np.float32]:
        """Above 0 means tremor. `cues` are those of `Peaks`."""
        hidden = np.maximum(cues @ self.weights + self.biases, 0)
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
