"""The secret key that turns phone numbers into pseudonyms, and the masking of numbers in text.

This module does not import pyspark, so that reports and look-ups can use it. `pseudonyms`
computes the same pseudonyms on the engine.
"""

import hmac
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from callweave.errors import InputError, explain_os_errors
from callweave.ingest.detect.spelling import Rewrite, rewritten
from callweave.settings.inputs import NumberSettings

MIN_KEY_BYTES = 16  # a shorter key could be guessed
MIN_NUMBER_DIGITS = 7  # with fewer digits, a value is not taken for a full phone number
HEX_DIGITS = 32  # the length of a pseudonym
DASHED_DATE = r"(?:19|20)\d\d-(?:0[1-9]|1[0-2])-[0-3]\d"


@dataclass(frozen=True)
class Key:
    """The secret from which pseudonyms are computed. Its `repr` does not show the secret."""

    secret: bytes = field(repr=False)

    @classmethod
    def of(cls, settings: NumberSettings) -> "Key | None":
        """Load the key from the file or environment variable that the settings name.

        Error messages leave out the settings' values, in case the user put the key itself there.

        Returns:
            The key, or None if neither setting is given, which means that pseudonyms are off.

        Raises:
            InputError: Both settings are given, or the key is missing, unreadable or too short.
        """
        if settings.key_file and settings.key_variable:
            raise InputError("Both numbers.key_file and numbers.key_variable are set. Keep one.")
        if settings.key_file is not None:
            with explain_os_errors(
                "numbers.key_file", "Name the file on this machine that holds the key."
            ):
                secret = Path(settings.key_file).read_bytes().strip()
        elif settings.key_variable is not None:
            secret = os.fsencode(os.environ.get(settings.key_variable, "")).strip()
        else:
            return None
        if len(secret) < MIN_KEY_BYTES:
            raise InputError(
                f"The key for pseudonyms is missing or has fewer than {MIN_KEY_BYTES} bytes, which "
                "could be guessed. Make one with: openssl rand -hex 32"
            )
        return cls(secret)

    @property
    def id(self) -> str:
        """A short fingerprint that shows whether two runs used one key, without revealing it."""
        return self.pseudonym("the key of callweave's pseudonyms")[:12]

    def pseudonym(self, number: str) -> str:
        """Return the first 32 hex digits of the number's HMAC-SHA-256 under this key."""
        return hmac.new(self.secret, number.encode(), "sha256").hexdigest()[:HEX_DIGITS]


def mask_digits_and_letters(row: str) -> str:
    """Replace every digit of a row by `#` and every letter by `x`, so that it can be shown.

    Letters are masked too because a caller or callee may be given by name.
    """
    return re.sub(r"[^\W_]", "x", re.sub(r"\d", "#", row))


def mask_path(path: str, dates: str = DASHED_DATE) -> str:
    """Replace each phone number in a path by `#`, and leave dates as they are.

    A file may be named after the subscriber whose calls it holds. Any seven digits count as a
    number if no more than three other characters stand between one and the next.

    Examples:
        >>> mask_path("+34 600_111_222 made 2026-02-01.csv")
        '+# made 2026-02-01.csv'
    """
    plain = re.sub(r"\d", lambda digit: str(int(digit[0])), path)  # the digits of any script
    return rewritten(plain, number_masks(dates))


def mask_numbers(message: str, dates: str = DASHED_DATE) -> str:
    """Do as `mask_path` for a message that may quote a path, and keep its counts too.

    Examples:
        >>> mask_numbers("1,234,567 rows of 600,111,222.csv")
        '1,234,567 rows of #.csv'
    """
    # A count stands as a word of its own, so that it is no part of a path.
    pieces = re.split(r"(?<![^\s(])(\d{1,3}(?:,\d{3})+)(?=[\s)]|[.,:;](?:\s|$))", message)
    return "".join(p if at % 2 else mask_path(p, dates) for at, p in enumerate(pieces))


def mask_scattered_digits(text: str, dates: str = DASHED_DATE) -> str:
    """Mask all the digits of a text if it has seven or more of them, not counting dates.

    This is stricter than `mask_numbers`. It is for attributes, in whose free text the digits of
    a phone number may be separated in any way.

    Args:
        text: An attribute's name or value.
        dates: A regular expression for the dates whose digits are not counted.

    Examples:
        >>> mask_scattered_digits("699/012 111")
        '#/# #'
        >>> mask_scattered_digits("zone 12, since 2026-02-01")
        'zone 12, since 2026-02-01'
    """
    digits = re.findall(r"\d", re.sub(rf"(?<!\d)(?:{dates})(?!\d)", "", text))
    return re.sub(r"\d+", "#", text) if len(digits) >= MIN_NUMBER_DIGITS else text


def number_masks(dates: str = DASHED_DATE) -> list[Rewrite]:
    """Return the regex rewrites that turn seven or more digits, punctuated or not, into `#`.

    Text that matches `dates` is kept. It is first parted from the digits before it by a wide gap.
    The main rewrite matches dates too, so that they are not taken for numbers, but it leaves a `#`
    after each. The last two remove that `#`, and the gap.
    """
    date, number, gap = f"(?:{dates})", r"\d(?:\D{0,3}\d){6,}", "\uffff" * 4
    return [
        (rf"(\D)({date})", f"$1{gap}$2"),
        (rf"({date}(?:\D|$))|(\+?){number}", "$1$2#"),
        (rf"({date}\D?)#", "$1"),
        (gap, ""),
    ]
