"""Test a field against the closed forms of a model, at a stated rate of false alarms."""

from .result import Validation
from .verdict import validate

__all__ = ["Validation", "validate"]
