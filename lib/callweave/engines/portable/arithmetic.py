"""Sums, rounding and logarithms that are equal to the last bit on every engine.

Addition, subtraction, multiplication, division and the square root follow IEEE 754 everywhere. But
Java and Rust round halves and logarithms differently, and a sum of doubles depends on the order of
the rows.
"""

import math
from decimal import Decimal

from pyspark.sql import Column, WindowSpec
from pyspark.sql import functions as F

SERIES_TERMS = 11  # terms of the logarithm's series; one more would change no bit of a double
INTEGER = "decimal(38, 0)"


def round_half_up(number: Column) -> Column:
    """Round a column to the nearest integer, as a long. Halves round up on every engine."""
    return F.floor(number + 0.5)


def exact_sum(number: Column, decimals: int = 12, over: WindowSpec | None = None) -> Column:
    """Sum a column of doubles so that the result does not depend on the order of the rows.

    Each value is rounded to a fixed number of decimals, and the sum is taken in integers.

    Args:
        number: The values.
        decimals: The number of decimal places to keep, at most 16.
        over: A window to sum over. Without one, the result is an aggregate for `agg`.

    Returns:
        The sum as a double, or null if every value is null.
    """
    # The whole and fractional parts are summed apart, since a large value times 10**decimals would
    # not fit in a long.
    whole = number - number % 1
    parts = whole, round_half_up((number - whole) * 10.0**decimals)
    sums = (F.sum(part.cast(INTEGER)) for part in parts)
    units, fractions = (total if over is None else total.over(over) for total in sums)
    scaled = units * F.lit(Decimal(10**decimals)).cast(INTEGER) + fractions
    # Parsing the digits as a double rounds once, whereas a cast and a division would round twice.
    digits = scaled.cast(INTEGER).cast("string")
    return F.concat(digits, F.lit(f"e-{decimals}")).cast("double")


def log(number: Column) -> Column:
    """Return the natural logarithm of a positive column, equal to the last bit on every engine.

    The number is written as m * 2**k with m near 1. Then log(m) = 2 artanh((m - 1) / (m + 1)) is
    summed as a power series, which needs only basic arithmetic.
    """
    power = round_half_up(F.log2(number)).cast("double")
    near_one = number / F.pow(F.lit(2.0), power)
    ratio = (near_one - 1) / (near_one + 1)
    series = F.lit(1 / (2 * SERIES_TERMS - 1))
    for term in reversed(range(SERIES_TERMS - 1)):  # Horner's rule, in powers of ratio**2
        series = series * (ratio * ratio) + 1 / (2 * term + 1)
    return power * math.log(2) + 2 * ratio * series
