"""The error that a store raises."""


class StoreError(RuntimeError):
    """The database or broker cannot be reached, read or written. The message says what to check."""
