"""Test a field against the closed forms of a model, at a stated rate of false alarms."""

from .result import Check, Validation
from .verdict import validate

__all__ = ["Check", "Validation", "validate"]
