"""Prometheus metrics, the same for both runners. None of them names a patient."""

from prometheus_client import Counter

from .clock import Receipt

SAMPLES = Counter("tremorline_samples", "Samples taken in")
LATE = Counter("tremorline_late_samples", "Samples left out as too late")
INVALID = Counter("tremorline_invalid_samples", "Samples left out as NaN or impossible")
AHEAD = Counter("tremorline_ahead_samples", "Samples from a clock that runs ahead")
REFUSED = Counter("tremorline_refused", "Requests or messages refused whole", ["reason"])
SCORES = Counter("tremorline_scores", "Scores written", ["model_version"])
SINK_ERRORS = Counter("tremorline_sink_errors", "Failed attempts to use the store or the broker")


def count(receipt: Receipt) -> None:
    SAMPLES.inc(receipt.accepted)
    for counter, samples in ((LATE, receipt.late), (INVALID, receipt.invalid), (AHEAD, receipt.ahead)):
        if samples:
            counter.inc(samples)
