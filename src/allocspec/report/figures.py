"""Numbers as a reader wants them. A number that is missing or not finite becomes an empty string."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from math import isfinite


def figure(value: float | None, digits: int = 4, *, trim: bool = True) -> str:
    """To so many significant digits, but with the whole part in full unless that is very long."""
    if value is None or not isfinite(value):
        return ""
    if value == 0:
        return "0"
    text, _, power = f"{value:.{digits - 1}e}".partition("e")
    exponent = f"e{int(power)}"
    if -4 <= int(power) < 12:
        text, exponent = f"{value:,.{max(0, digits - 1 - int(power))}f}", ""
    return (text.rstrip("0").rstrip(".") if trim and "." in text else text) + exponent


def amount(value: float | None) -> str:
    """A sample size or a cost, which may have a fraction."""
    return figure(value, 6)


def percent(share: float | None, digits: int = 3, *, trim: bool = True) -> str:
    return _with_sign(figure(None if share is None else 100 * share, digits, trim=trim))


def fixed(values: Iterable[float], decimals: int) -> list[str]:
    """A column with its points in line. What would look like zero, and is not, keeps two digits."""
    least = 0.5 * 10.0**-decimals
    return [f"{x:,.{decimals}f}" if x == 0 or least <= abs(x) < 1e12 else figure(x, 2) for x in values]


def percents(shares: Iterable[float], decimals: int = 2) -> list[str]:
    return list(map(_with_sign, fixed((100 * share for share in shares), decimals)))


def planned_and_achieved(target: float, achieved: float, as_percent: bool) -> tuple[str, str]:
    """Both are rounded alike, so a target that is met never looks missed."""
    if achieved <= target * (1 + 1e-8):  # within the tolerance of a continuous solve
        achieved = min(achieved, target)
    scale = 100 if as_percent else 1
    digits = next((d for d in range(3, 6) if abs(float(f"{target:.{d}g}") - target) <= 1e-12 * target), 6)
    planned, reached = (figure(scale * value, digits, trim=False) for value in (target, achieved))
    return (_with_sign(planned), _with_sign(reached)) if as_percent else (planned, reached)


def lower_bound(bound: float, value: float) -> str:
    """Rounded down, so that it stays a bound, and with enough digits to tell it from the value."""
    digits = next((d for d in range(6, 12) if figure(bound, d) != figure(value, d)), 12)
    if 1 <= abs(bound) < 1e12:
        digits = max(digits, len(str(int(abs(bound)))))
    return figure(float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(bound)))), digits)


def upper_percent(share: float) -> str:
    """Rounded up, so that "at most" stays true."""
    return percent(float(Context(2, ROUND_CEILING).create_decimal(f"{share:.12g}")), 2)


def counted(count: float, noun: str, plural: str | None = None) -> str:
    return f"{amount(count)} {noun if count == 1 else plural or noun + 's'}"


def _with_sign(text: str) -> str:
    return text and text + "%"
