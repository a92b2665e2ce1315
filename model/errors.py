"""The error that Motion Code raises."""


class ModelError(ValueError):
    """Data, settings or a model file that cannot be used. The message says what to change."""
