"""Text from bytes, whichever editor or spreadsheet saved them."""

import codecs
import re
import unicodedata

from neurodyn.core.errors import NeurodynError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_UNDECODED = re.compile("\ufffd")
# Western words have an accent here and there; other scripts, misread, are nothing but accents.
_OTHER_SCRIPT = re.compile("\ufffd|[^\x00-\x7f\xa0]{4}")
_FOREIGN_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]+\w{0,20}")


def decode_text(raw: bytes, where: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with ``\\n`` for line ends, and a remark if its encoding had to be assumed."""
    encoding = _marked_encoding(raw) or encoding or _wide_encoding(raw)
    assumed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise NeurodynError(
            f'encoding={encoding!r} is not known. Use a name such as "utf-8" or "cp1252".'
        ) from None
    except UnicodeError:
        if encoding is not None:
            raise NeurodynError(
                f"{where}: this is not valid {encoding} text. It may be cut short, or mix "
                "encodings. Save it again as UTF-8."
            ) from None
        text, assumed = _western(raw, where), True
    # DOS ended its files with Ctrl-Z, and joined files keep a mark in the middle.
    text = text.rstrip("\x1a").replace("\ufeff", "").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        raise NeurodynError(
            f"{where}: this is not plain text, as line {_line(text, control)} has the control "
            f"character {control[0]!r}. Remove it, or check that this is the right file."
        )
    return unicodedata.normalize("NFC", text), _assumption(text, where) if assumed else None


def _marked_encoding(raw: bytes) -> str | None:
    return next((name for mark, name in _MARKS if raw.startswith(mark)), None)


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 with no mark shows by the zero in every other byte."""
    even, odd = raw[0:2000:2], raw[1:2000:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return name
    return None


def _western(raw: bytes, where: str) -> str:
    """The text as Western European, unless it shows signs of being something else."""
    text = raw.decode("cp1252", "replace")
    if _CONTROL.search(text):
        return text  # not text at all, which the caller reports
    if _OTHER_SCRIPT.search(text):
        problem = "is neither UTF-8 nor Western European"
    elif not raw.decode("utf-8", "ignore").isascii():
        problem = "is only partly UTF-8"
    else:
        return text
    lenient = raw.decode("utf-8", "replace")
    line = _line(lenient, _UNDECODED.search(lenient))
    raise NeurodynError(
        f"{where}: the text {problem} (see line {line}). Save it as UTF-8. For a table, you can "
        'instead name its code page, as in encoding="cp1251".'
    )


def _line(text: str, found: re.Match[str] | None) -> int:
    return text.count("\n", 0, found.start() if found else 0) + 1


def _assumption(text: str, where: str) -> str:
    word = _FOREIGN_WORD.search(text)
    assert word is not None  # ASCII would have passed as UTF-8
    return (
        f"{where}: the encoding is not UTF-8, so Western European (cp1252) was assumed, "
        f'in which line {_line(text, word)} has "{word[0][:60]}".'
    )
