"""Motion Code: classification and forecasting of noisy time series. Scoring needs NumPy alone."""

from .errors import ModelError
from .motion_code import Forecast, MotionCode
from .series import Series

__all__ = ["Forecast", "ModelError", "MotionCode", "Series"]
