"""The error that Motion Code raises."""


class ModelError(ValueError):
    """Data, settings or a model file that cannot be used. The message says what to change."""


class NotFittedError(ModelError, AttributeError):
    """A model was used before `fit`. As in scikit-learn, `hasattr` sees no fitted attribute then."""
