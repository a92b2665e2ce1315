"""What a retraining job can be told."""

from dataclasses import dataclass
from datetime import UTC, tzinfo


@dataclass(frozen=True)
class RetrainOptions:
    device: str = "auto"
    alpha: float = 0.05  # how often the gate may pass a candidate that is no better
    min_seconds: int = 120
    raters: tuple[str, ...] = ()  # whose ratings to use; everyone's if empty
    personal: bool = True
    zone: tzinfo = UTC  # where days begin
    force: bool = False  # test again though the labels have hardly changed

    def recorded(self) -> dict[str, object]:
        """What a model's record keeps of them."""
        return {"min_seconds": self.min_seconds, "raters": list(self.raters) or "all"}
