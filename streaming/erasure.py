"""Marks that tell workers to forget an erased patient, and to skip the messages that Kafka still holds."""

import hashlib
import time

from ..ingest.samples import US_PER_S
from ..store.base import Store
from ..store.records import Event

_KIND = "erasure"
_CLOCKS_DIFFER_S = 3600


def _digest(patient_id: str) -> str:
    return hashlib.sha256(patient_id.encode()).hexdigest()


def mark_erased(store: Store, patient_id: str) -> None:
    """Call this before erasing. A worker that writes afterwards then sees the mark, and erases again."""
    store.put_events(_KIND, [Event("", round(time.time() * US_PER_S), _digest(patient_id), "")])


class Erasures:
    """When each patient was last erased."""

    def __init__(self) -> None:
        self._erased_s: dict[str, float] = {}
        self._since_s = 0

    def refresh(self, store: Store) -> bool:
        """Read the marks, and say whether any is new."""
        now_s = int(time.time())
        changed = False
        for event in store.events(_KIND, "", self._since_s):
            if event.time_us / US_PER_S > self._erased_s.get(event.key, 0):
                self._erased_s[event.key] = event.time_us / US_PER_S
                changed = True
        self._since_s = now_s - _CLOCKS_DIFFER_S
        return changed

    def cover(self, patient_id: str, arrived_s: float) -> bool:
        """Whether the patient was erased after something of theirs arrived."""
        return bool(self._erased_s) and arrived_s <= self._erased_s.get(_digest(patient_id), -1)
