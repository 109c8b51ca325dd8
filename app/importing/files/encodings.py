"""Telling a text file's encoding from its bytes."""

import codecs
import re

import charset_normalizer

from app.importing.account import bad_parameter
from app.importing.vocabulary import FOREIGN_WORDS

SAMPLE = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For each code page, the lead bytes of the characters that its standard ranks as common.
_COMMON = {
    "cp949": range(0xB0, 0xC9),
    "gb18030": range(0xB0, 0xD8),
    "cp950": range(0xA4, 0xC7),
    "cp932": range(0x81, 0x99),
}
_FAMILIAR = frozenset(
    "".join(FOREIGN_WORDS.values()) + "日経指数數期权權选選擇股票台臺沪深年月옵션"
)
_RUSSIAN_WORD = re.compile(r"\b(?:[\u0410-\u042f]?[\u0430-\u044f\u0451]+|[\u0410-\u042f]+)\b")
_FEWEST_FOR_STATISTICS = 200  # bytes outside ASCII


def encoding_of(content: bytes, given: str | None) -> str:
    """The caller's encoding, or the one that the file marks, or the one in which it makes sense."""
    if given:
        return _checked(given)
    if marked := next((name for mark, name in _MARKS if content.startswith(mark)), None):
        return marked
    sample = content[:SAMPLE]
    if 4 * sample.count(0) > len(sample):
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start()) + 1 if first else 0
    sample = content[start : start + SAMPLE]
    text = sample.decode(errors="replace")
    if 2 * text.count("\ufffd") <= _foreign(text):
        return "utf-8"
    # Lone high bytes are accents or hard spaces.
    lines = [line[:2000] for line in sample.splitlines() if not line.isascii()]
    runs = b"\n".join(line for line in lines if re.search(rb"[\x80-\xff].?[\x80-\xff]", line))
    scores = {page: _sense(runs, page) for page in ("cp1251", *_COMMON)}
    best = max(scores, key=scores.__getitem__)
    high = _foreign(runs.decode("latin-1"))
    if scores[best] > (1.0 if high >= _FEWEST_FOR_STATISTICS else 0.8):
        return best
    found = re.search(rb"[\x80-\xff]{3}", runs) and charset_normalizer.from_bytes(runs).best()
    if found and "0,;\t".encode(found.encoding, "replace") == b"0,;\t":
        return "cp1252" if "utf" in found.encoding else found.encoding
    return "cp1252"


def _sense(sample: bytes, page: str) -> float:
    """1 if all that is not ASCII reads as common words, and more for the words of our trade.

    A statistical detector needs more text than a header has.
    """
    text = sample.decode(page, errors="replace")
    if page == "cp1251":
        common = sum(len(word) for word in _RUSSIAN_WORD.findall(text) if len(word) > 1)
        familiar = sum(map(len, re.findall(_russian_terms(), text.lower())))
    else:
        wide = [letter for letter in text if not letter.isascii()]
        common = sum(letter.encode(page, "replace")[0] in _COMMON[page] for letter in wide)
        familiar = sum(letter in _FAMILIAR for letter in wide)
    return (common + familiar) / max(_foreign(text), 2)


def _russian_terms() -> str:
    return "|".join(re.findall(r"[\u0430-\u044f]{4,}", "|".join(FOREIGN_WORDS.values())))


def _foreign(text: str) -> int:
    return len(text) - len(text.encode("ascii", errors="ignore"))


def _checked(encoding: str) -> str:
    try:
        b"0,;\t".decode(encoding, errors="replace")
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        name = ""
    if not re.match("utf-(8|16|32)|cp|iso8859|gb|big5|euc|shift_jis|koi8|mac|ascii", name):
        raise bad_parameter("encoding", "Give one such as `utf-8`, `cp1251`, `gbk` or `big5`.")
    return name
