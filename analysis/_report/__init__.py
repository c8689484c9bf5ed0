"""The whole analysis of a record, and its page, tables and figures."""

from .measuring import analyse
from .report import Report

__all__ = ["Report", "analyse"]
