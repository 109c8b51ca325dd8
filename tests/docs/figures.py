"""Whether what a page shows is what the product gives.

This keeps the manual true. It says nothing of whether the product is right, which the other tests
judge against outside references.
"""

import re
from decimal import Decimal

from tests.promises.kept import SEARCH

CUT = "..."
_FIGURE = re.compile(r"([-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?)(%|m|,|)")


def same_figure(shown, given):
    """They may differ by one in the last decimal shown, or by where a search stops."""
    last_place = Decimal(shown).as_tuple().exponent
    rounding = 1.001 * 10.0**last_place if last_place < 0 else 0.0
    return abs(float(shown) - given) <= max(rounding, SEARCH * abs(given))


def same_text(shown, given):
    """Compare word by word. A last line of three dots stands for all the rest."""
    words, others = shown.split(), given.split()
    if words[-1] == CUT:
        words.pop()
        others = others[: len(words)]
    return len(words) == len(others) and all(map(_same_word, words, others))


def _same_word(shown, given):
    ours, theirs = _FIGURE.fullmatch(shown), _FIGURE.fullmatch(given)
    if not (ours and theirs and ours[2] == theirs[2]):
        return shown == given
    return same_figure(ours[1].replace(",", ""), float(theirs[1].replace(",", "")))


def is_excerpt(shown, given):
    """Whether JSON, read with decimals, is a reply with fields left out and numbers rounded."""
    if isinstance(shown, dict):
        return all(name in given and is_excerpt(v, given[name]) for name, v in shown.items())
    if isinstance(shown, list):
        return len(shown) == len(given) and all(map(is_excerpt, shown, given))
    if isinstance(shown, Decimal):
        return same_figure(shown, given)
    return shown in (CUT, given)
