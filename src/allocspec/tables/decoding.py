"""From bytes to text: byte-order marks, UTF-16 without one, and legacy code pages."""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass

from allocspec.diagnostics import Place, SpecError

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 850, 874, 932, 949, 950)), "gb18030", "mac_roman"]
# Western text has accents among plain letters. Runs of them, or signs inside words, betray another code page.
_NOT_WESTERN = r"[À-ÿ]{4}|[^\W\d][ƒ„…†‡ˆ‰‹›˜¡-¬®-±³µ¶¸¹¼-¿×÷]+[^\W\d]"
_HELP = "save the file as UTF-8, or name its encoding, as in `encoding: cp1250`"


@dataclass(frozen=True)
class Encoding:
    name: str
    guessed: bool = False  # nothing in a file tells one code page from another for certain


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a file, without its byte-order mark. Line ends stay as they are."""
    return decode_as(data, name, detect_encoding(data, name, encoding).name)


def detect_encoding(data: bytes, name: str, stated: str | None = None, whole: bool = True) -> Encoding:
    """The encoding of `data`, which is the first part of a file unless `whole`. A byte-order mark outranks `stated`."""
    codec = _codec(stated, name) if stated else None
    if found := next((marked for mark, marked in _MARKS if data.startswith(mark)), None):
        return Encoding(found)
    if codec and codec != "utf-16":  # which leaves the byte order open
        return Encoding(codec)
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if codec or abs(even - odd) > min(len(data), 4096) / 16:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    try:
        codecs.utf_8_decode(data, "strict", whole)
    except UnicodeDecodeError as error:
        if _is_mostly_utf8(data[: error.start + 65_536]):
            return Encoding("utf-8")  # so that the stray byte is reported, and the other accents are not garbled
        start = data.rfind(b"\n", 0, error.start) + 1
        return Encoding(_code_page(data[start : error.start + 65_536]), guessed=True)
    return Encoding("utf-8")


def decode_as(data: bytes, name: str, encoding: str, whole: bool = True) -> str:
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, whole)
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, "replace")
        place = Place(name, line_at(before, len(before)))
        raise SpecError.single("bad-encoding", f"{name} is not valid {encoding} text", place, _HELP) from None
    if "\0" in text:
        raise SpecError.single("bad-encoding", f"{name} is not a text file: it holds zero bytes", help=_HELP)
    return text.lstrip("\ufeff")


def line_at(text: str, position: int) -> int:
    return 1 + text.count("\n", 0, position) + text.count("\r", 0, position) - text.count("\r\n", 0, position)


def _codec(stated: str, name: str) -> str:
    try:
        b"a".decode(stated, "replace")  # also refuses codecs that are not for text, such as zlib
        return codecs.lookup(stated).name.removesuffix("-sig")
    except (LookupError, ValueError):
        help = "common ones are utf-8, utf-16, cp1252, cp1250 and latin-1"
        raise SpecError.single("bad-read-option", f'unknown encoding "{stated}" for {name}', help=help) from None


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - invalid >= 2 * invalid


def _code_page(sample: bytes) -> str:
    # On the few accents of a typical table, statistics do worse than the most common page.
    with suppress(UnicodeDecodeError):
        if not re.search(_NOT_WESTERN, sample.decode("cp1252")):
            return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(word for word in re.split(rb'[,;\t"\r\n]', sample)[:-1] if not word.isascii())
    best = from_bytes(words or sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
