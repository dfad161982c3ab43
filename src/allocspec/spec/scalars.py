"""What a piece of text means where a number or a flag is expected."""

import re

_NUMBER = re.compile(
    r"(?P<digits>[-+]?(?:(?:[0-9]{1,3}(?:_[0-9]{3})+|[0-9]+)(?:\.[0-9]*)?|\.[0-9]+))"
    r"(?:[eE](?P<exponent>[-+]?[0-9]{1,6}))?(?P<percent> ?%)?"
)
_NOT_FINITE = re.compile(r"[-+]?(?:\.?inf|\.nan)", re.IGNORECASE)
FLAGS = {"true": True, "yes": True, "false": False, "no": False}
STRATUM_FLAGS = FLAGS | {"1": True, "0": False}


def parse_number(text: str) -> float | None:
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    if not (match := _NUMBER.fullmatch(text)):
        return None
    # Moving the exponent makes 0.7% the very float that 0.007 is, which dividing by 100 does not.
    exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
    return float(f"{match['digits']}e{exponent}")


def comma_help(text: str) -> str | None:
    """How to write a number that has commas, spaces or several points in it."""
    as_decimal, as_thousands = text.replace(".", "").replace(",", "."), re.sub(r"[,\s']", "", text)
    readings = []
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3}){2,}", text):
        readings.append(text.replace(".", ""))
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2}([,\s'][0-9]{3})+(\.[0-9]+)?", text):
        readings.append(as_thousands)
    if re.fullmatch(r"[^,]*,[^,.]*", text) and parse_number(as_decimal) is not None:
        readings.append(as_decimal)
    if len(readings) > 1:
        return either_reading(as_decimal)
    return f"write {readings[0]}: the decimal mark is a point, and digits are not grouped" if readings else None


def either_reading(text: str) -> str:
    """Help for `900.000`. Neither spelling that it offers has three decimals, which many read as thousands."""
    decimal = text.rstrip("0").rstrip(".") if text.endswith("0") else f"{text}0"
    return f"write {text.replace('.', '')}, as digits are not grouped; or {decimal} if those are decimals"


def show(number: float) -> str:
    return f"{number:.15g}"
