"""Results as text and as plain data."""

import math
from typing import Any, NamedTuple

import numpy as np


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    def __str__(self) -> str:
        lines = [self.header, *self.rows] if any(self.header) else self.rows
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n  ".join([self.title, *text])


def report(verdict: str, tables: list[Table], warnings: list[dict[str, str]]) -> str:
    notes = [f"Warning: {warning['message']}" for warning in warnings]
    return "\n\n".join([verdict, *map(str, tables), *notes])


def plain(value: Any) -> Any:
    """A NumPy number as a Python one, or None if it is not finite."""
    return np.asarray(value).item() if math.isfinite(value) else None


def percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else f"{100 * min(share, 99):.0f}%"
