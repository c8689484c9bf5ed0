"""The sampling rate and the units that a header or a set of attributes states."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .contents import StatedRate
from .units import is_unit, seconds_in

_GAP = r"[\s_.-]*"
_SAMPLING = rf"(?:sampl(?:e|es|ing)?|samp|scan|acq(?:uisition)?|data|output|logging){_GAP}"
# "Frequency" and "rate" count only at the start of an entry: a fan and a flow have them too.
_ALONE = r"(?:^|(?<=[;,|#%\t]))[\s\"]*"
_RATE = (
    rf"{_SAMPLING}(?:rate|freq(?:uency)?)|f{_GAP}(?:s|samp(?:le|ling)?|acq)|srate|"
    rf"samples{_GAP}per{_GAP}sec(?:ond)?|abtast(?:rate|frequenz)|messrate|sampled\s+at|"
    rf"fr[ée]quence\s+d.(?:[ée]chantillonnage|acquisition)|frecuencia\s+de\s+muestreo|"
    rf"frequenza\s+di\s+campionamento|{_ALONE}(?:rate|instantaneous{_GAP}rate)"
)
_STEP = (
    rf"{_SAMPLING}(?:interval|period)|time{_GAP}(?:step|increment)|delta{_GAP}[xt]|dt|δt|"
    r"wf_increment|abtastintervall"
)
_ENTRY = re.compile(
    rf"(?<![^\W_])(?:(?P<rate>{_RATE})|{_STEP})"
    r"(?:[\s_]*(?:[\[(/]\s*|in\s+)?(?P<before>[a-zμ]+(?:/s(?:ec)?)?|1/s)\s*[\])]?)??"
    r"[\s\"']*(?:[:=,;|][\s\"']*)*(?<![^\W_])"
    r"(?P<number>(?:\d{1,3}(?:[ ']\d{3})+(?![\d.,])|\d+(?:[.,]\d+)*|\.\d+)(?:e[+-]?\d+)?)"
    r"[\s\",;]*[\[(]?(?P<after>[a-zμ]+(?:\d?/[a-z]+)?)?",
    re.IGNORECASE,
)
# HDF5 keeps the first two for itself. xarray takes an array with the others for a Dataset.
_RESERVED = ("CLASS", "NAME", "keys", "variables", "data_vars")
_HERTZ = re.compile(r"([km]?)(?:hz|hertz|sps|sa?/s|samples/s(?:ec)?)|1/s", re.IGNORECASE)


def _hertz_in(unit: str) -> float | None:
    match = _HERTZ.fullmatch(unit)
    return {"k": 1e3, "m": 1e6}.get((match[1] or "").lower(), 1.0) if match else None


def _number(text: str, decimal: str) -> str:
    """`text` with a decimal point and no grouping. 30,000 is read in the manner of the table."""
    text = re.sub("[ ']", "", text)
    group = "," if decimal == "." else r"\."
    if re.fullmatch(rf"[1-9]\d{{0,2}}({group}\d{{3}})+([{decimal}]\d+)?", text):
        text = re.sub(group, "", text)
    if "." in text:
        text = text.partition(",")[0]
    return ".".join(text.split(",")[:2])


def _rounding(text: str) -> float:
    """The relative error of a number that was rounded to its last written digit."""
    mantissa = text.lower().partition("e")[0]
    digits = mantissa.replace(".", "").lstrip("0")
    return 0.5 / int(digits) if "." in mantissa else 0.0


def rates_in_lines(lines: Iterable[str], decimal: str = ".") -> list[StatedRate]:
    """Every rate or time step in lines of free text."""
    found = []
    for line in lines:
        for match in _ENTRY.finditer(unicodedata.normalize("NFKC", line[:2000]).strip()):
            scale = _hertz_in if match["rate"] else seconds_in
            if match["before"] and not scale(match["before"]):
                continue
            unit = scale(match["before"] or match["after"] or "")
            other = seconds_in if match["rate"] else _hertz_in
            if not unit and match["after"] and (other(match["after"]) or "/" in match["after"]):
                continue
            text = _number(match["number"], decimal)
            try:
                value = float(text) * (unit or 1)
            except ValueError:
                continue
            if 0 < value < math.inf:
                end = match.end("after" if unit and not match["before"] else "number")
                where = " ".join(match.string[match.start() : end].strip('" ').split())
                hertz = float(f"{value if match['rate'] else 1 / value:.15g}")
                # A step such as 0.001 is meant exactly; 0.000977 is 1/1024, rounded.
                exact = float(f"{hertz:.4g}") == hertz
                found.append(StatedRate(hertz, where, 0.0 if exact else _rounding(text)))
    return found


def rates_in_attrs(attrs: Mapping[str, Any]) -> list[StatedRate]:
    """Every rate or time step among named values."""
    lines = []
    for key, value in attrs.items():
        name = str(key).rpartition("/")[2]
        # Outside LabVIEW's text files, delta_x is a step in space.
        if re.fullmatch(r"delta_?x", name, re.IGNORECASE) or np.size(value) != 1:
            continue
        item = np.ravel(value)[0]
        if isinstance(item, str) and len(item) < 40:
            lines.append(f"{name} = {item}")
        elif isinstance(item, np.integer | np.floating):
            lines.append(f"{name} = {item!s}")
    return rates_in_lines(lines)


def units_in_lines(lines: Iterable[str]) -> str:
    """The one unit that lines such as "Units: cm/s" give, or nothing."""
    pattern = r"(?<!\w)(?:velocity\s+)?(?:units?|einheit)[\s\"]*[:=\t,;][\s\"\[(]*([^,;\t\"\])]+)"
    found = {
        unit.strip()
        for line in lines
        for unit in re.findall(pattern, line, re.IGNORECASE)
        if is_unit(unit) and not seconds_in(unit)
    }
    return found.pop() if len(found) == 1 else ""


def units_in_attrs(attrs: Mapping[str, Any]) -> str:
    lowered = {str(key).lower(): value for key, value in attrs.items()}
    for key in ("units", "unit", "unit_string", "ni_unitdescription"):
        if isinstance(lowered.get(key), str) and lowered[key].strip():
            return lowered[key].strip()
    return ""


def plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Those attributes that netCDF can hold, with bytes decoded."""
    kept: dict[str, Any] = {}
    for key, value in attrs.items():
        name = str(key).strip()
        if not re.fullmatch(r"[^\W_][^/\x00-\x1f]*", name) or name in _RESERVED:
            continue
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.ravel()[0]
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        if isinstance(value, str | np.datetime64):
            kept[name] = str(value).replace("\0", "").encode(errors="replace").decode()
        elif isinstance(value, bool | np.bool_):
            kept[name] = int(value)
        elif isinstance(value, int | float | np.number | np.ndarray):
            array = np.asarray(value)
            if array.dtype.kind in "iuf" and array.ndim <= 1 and array.size:
                kept[name] = array.astype(float)[()] if array.dtype == np.float16 else value
    return kept
