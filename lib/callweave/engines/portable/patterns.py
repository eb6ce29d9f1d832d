"""Apply regular expressions so that they mean the same in Python, Java (Spark) and Rust (Sail).

Patterns are written for Python's `re` with `re.ASCII`. callweave's own use no look-around and no
back-reference, which Rust lacks. A possessive repeat, such as `a*+`, keeps Java from using up its
stack, but Rust reads it as `a*`. So use one only where backtracking could not find a match anyway.
"""

import re
from collections.abc import Iterable

from pyspark.sql import Column
from pyspark.sql import functions as F

# The ASCII members of \d, \w and \s. In Rust, those classes cover every script.
ASCII_CLASSES = {"d": "0-9", "w": "0-9A-Za-z_", "s": r" \t\n\x0B\f\r"}
ESCAPES = {
    **{rf"\{letter}": f"[{members}]" for letter, members in ASCII_CLASSES.items()},
    **{rf"\{letter.upper()}": f"[^{members}]" for letter, members in ASCII_CLASSES.items()},
    r"\Z": r"\z",
    r"\<": "<",  # Rust would take these two for word boundaries
    r"\>": ">",
}
# One token of a pattern: a bracketed class, an escape or a single character.
TOKEN = re.compile(r"\[\^?\]?(?:\\.|[^\]\\])*\]|\\.|.", re.DOTALL)


def portable(pattern: str) -> str:
    r"""Rewrite a Python regular expression so that Java and Rust both read it as Python does.

    >>> print(portable(r"^[\d.]+.$"))
    ^[[0-9].]+[^\n]\z
    """
    # Java's `$` and `.` also treat Unicode's separators as line ends. They are replaced, unless
    # the pattern changes their meaning with the flag `m` or `s`.
    replacements = {} if re.search(r"\(\?\w*[ms]", pattern) else {"$": r"\z", ".": r"[^\n]"}

    def spelled_out(token: re.Match[str]) -> str:
        """Return the portable form of one token: a bracketed class, an escape or a character."""
        return replacements.get(token[0]) or re.sub(
            r"\\.", lambda e: ESCAPES.get(e[0], e[0]), token[0]
        )

    return TOKEN.sub(spelled_out, pattern)


def matches(text: Column, pattern: str) -> Column:
    """Return a boolean column that says whether the pattern occurs anywhere in the text."""
    return text.rlike(portable(pattern))


def extract_group(text: Column, pattern: str, group: int = 1) -> Column:
    """Return a capture group of the pattern's first match, or an empty string if there is none."""
    return F.regexp_extract(text, portable(pattern), group)


def extract_all(text: Column, pattern: str) -> Column:
    """Return an array that holds the first capture group of every match of the pattern."""
    return F.regexp_extract_all(text, F.lit(portable(pattern)), 1)


def replace_patterns(text: Column, rewrites: Iterable[tuple[str, str]]) -> Column:
    """Apply pairs of a pattern and its replacement in turn, replacing every match in the text.

    A replacement refers to capture groups as `$1`, `$2` and so on.
    """
    for pattern, replacement in rewrites:
        text = F.regexp_replace(text, portable(pattern), replacement)
    return text
