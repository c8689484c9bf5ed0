"""A compiled scanner for long tables of plain numbers.

It writes straight into the finished columns and never holds the GIL, which pandas's public
interface cannot offer for a part of a file. It gives up at anything unusual.
"""

from fractions import Fraction
from functools import cache

import numpy as np

from sifield._compute import kernel

from ..sources import Array

_TAB, _NEWLINE, _RETURN, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO = b'\t\n\r "+-0'
_A, _E, _N = b"aen"
_LOWER_CASE = 32
_LARGEST_POWER = 280


@cache
def powers_of_ten() -> Array:
    """Each power of ten as the sum of two floats."""
    exact = [Fraction(10) ** power for power in range(-_LARGEST_POWER, _LARGEST_POWER + 1)]
    return np.array([(float(value), float(value - Fraction(float(value)))) for value in exact])


@kernel
def _halves(value: float) -> tuple[float, float]:
    """Dekker's split into two floats of 26 bits, whose products are exact."""
    spread = 134217729.0 * value
    high = spread - (spread - value)
    return high, value - high


@kernel
def _long_product(digits: np.uint64, power: float, power_rest: float) -> float:
    """`digits` times a power of ten, worked to about 100 bits and rounded once."""
    rest = digits & np.uint64(2047) if digits >> np.uint64(53) else np.uint64(0)
    high = float(digits - rest)
    product = high * power
    (a, b), (c, d) = _halves(high), _halves(power)
    error = ((a * c - product) + a * d + b * c) + b * d
    return product + (error + (high * power_rest + float(rest) * power))


@kernel
def count_lines(text: Array) -> int:
    total = 0
    for place in range(len(text)):
        total += text[place] == _NEWLINE
    return total


@kernel
def scan(
    text: Array, separator: int, decimal: int, slots: Array, powers: Array, out: Array, first: int
) -> bool:
    """Parse whole lines into ``out[slots[column], first:]``, or return False.

    Columns whose slot is negative are passed over. `text` must end with a newline, which is what
    stops every loop. A separator of one space stands for any run of spaces and tabs.
    """
    one, ten = np.uint64(1), np.uint64(10)
    place, size, row = np.uint64(0), np.uint64(len(text)), first
    spaced = separator == _SPACE
    while place < size:
        numbers = 0
        for column in range(len(slots)):
            while text[place] == _SPACE or (spaced and text[place] == _TAB):
                place += one
            began, byte = place, text[place]
            if slots[column] < 0:
                while byte != separator and byte >= _SPACE and byte != _QUOTE:
                    place += one
                    byte = text[place]
            elif byte | _LOWER_CASE == _N:
                if text[place + one] | _LOWER_CASE != _A:
                    return False
                place += np.uint64(2 + (text[place + one + one] | _LOWER_CASE == _N))
                out[slots[column], row] = np.nan
            elif byte == separator or byte < _SPACE:
                out[slots[column], row] = np.nan
            else:
                sign = -1.0 if byte == _MINUS else 1.0
                place += np.uint64((byte == _MINUS) | (byte == _PLUS))
                digits, power, start = np.uint64(0), 0, place
                fraction = np.uint64(0)
                while True:
                    digit = np.uint64(text[place]) - np.uint64(_ZERO)
                    if digit < ten:
                        # Digits beyond the nineteenth would overflow, and cannot matter.
                        if digits < np.uint64(10**18):
                            digits = ten * digits + digit
                        else:
                            power += 1
                    elif text[place] == decimal and not fraction:
                        fraction = place + one
                    else:
                        break
                    place += one
                if place - start == np.uint64(fraction > 0):
                    return False
                if fraction:
                    power -= np.int64(place - fraction)
                if text[place] | _LOWER_CASE == _E:
                    byte = text[place + one]
                    place += np.uint64(1 + ((byte == _MINUS) | (byte == _PLUS)))
                    exponent, start = 0, place
                    while _ZERO <= text[place] <= _ZERO + 9 and exponent < 1000:
                        exponent = 10 * exponent + (text[place] - _ZERO)
                        place += one
                    if place == start:
                        return False
                    power += -exponent if byte == _MINUS else exponent
                if abs(power) > _LARGEST_POWER:
                    return False
                if -22 <= power <= 0 and not digits >> np.uint64(53):
                    # Both are exact as floats, so their quotient is correctly rounded.
                    value = np.int64(digits) / powers[_LARGEST_POWER - power, 0]
                else:
                    entry = _LARGEST_POWER + power
                    value = _long_product(digits, powers[entry, 0], powers[entry, 1])
                out[slots[column], row] = sign * value
                numbers += 1
            ended = place
            while text[place] == _SPACE or (spaced and text[place] == _TAB):
                place += one
            if spaced and ended == began:
                return False
            if column < len(slots) - 1:
                if not (place > ended if spaced else text[place] == separator):
                    return False
                place += np.uint64(not spaced)
        place += np.uint64(text[place] == _RETURN)
        # A row without a number may be an empty one, or a remark.
        if text[place] != _NEWLINE or not numbers:
            return False
        place += one
        row += 1
    return True
