"""Prometheus metrics, the same for both runners. None of them names a patient."""

from prometheus_client import Counter, Gauge

from .clock import Receipt

SAMPLES = Counter("tremorline_samples", "Samples taken in")
LATE = Counter("tremorline_late_samples", "Samples left out as too late")
INVALID = Counter("tremorline_invalid_samples", "Samples left out as NaN or impossible")
AHEAD = Counter("tremorline_ahead_samples", "Samples from a clock that runs ahead")
REFUSED = Counter("tremorline_refused", "Requests or messages refused whole", ["reason"])
SCORES = Counter("tremorline_scores", "Scores written", ["model_version"])
SINK_ERRORS = Counter("tremorline_sink_errors", "Failed attempts to use the store or the broker")
MODEL = Gauge("tremorline_model_info", "1 for the population model that a worker scores with", ["version"])

# A fleet only
FORWARDED = Counter("tremorline_forwarded_samples", "Samples that a gateway handed to Kafka")
MESSAGES = Counter("tremorline_messages", "Sample messages that a worker has dealt with")
MOVED = Counter("tremorline_moved_messages", "Messages sent on to their patient's partition")
REREAD = Counter("tremorline_reread_messages", "Messages read again, to add to a minute")
EXPIRED = Counter("tremorline_expired_messages", "Messages wanted again that Kafka no longer had")
LAG = Gauge("tremorline_lag_messages", "Messages that a worker has yet to take", ["partition"])
OPEN_WINDOWS = Gauge("tremorline_open_windows", "Windows in a worker's memory")


def count(*receipts: Receipt) -> None:
    for counter, name in ((SAMPLES, "accepted"), (LATE, "late"), (INVALID, "invalid"), (AHEAD, "ahead")):
        if samples := sum([getattr(receipt, name) for receipt in receipts]):
            counter.inc(samples)
