"""The secret key that turns numbers into pseudonyms."""

import hmac
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from callweave.errors import InputError, explained
from callweave.ingest.detect.spelling import Rewrite, rewritten
from callweave.settings.inputs import NumberSettings

SHORTEST_KEY = 16
SHORTEST_NUMBER = 7  # digits
HEX_DIGITS = 32
DASHED_DATE = r"(?:19|20)\d\d-\d\d-\d\d"


@dataclass(frozen=True)
class Key:
    secret: bytes = field(repr=False)

    @classmethod
    def of(cls, settings: NumberSettings) -> "Key | None":
        """Messages leave out the settings' values, in case one is the key itself."""
        if settings.key_file and settings.key_variable:
            raise InputError("Both numbers.key_file and numbers.key_variable are set. Keep one.")
        if settings.key_file is not None:
            with explained("numbers.key_file", "Name the file on this machine that holds the key."):
                secret = Path(settings.key_file).read_bytes().strip()
        elif settings.key_variable is not None:
            secret = os.fsencode(os.environ.get(settings.key_variable, "")).strip()
        else:
            return None
        if len(secret) < SHORTEST_KEY:
            raise InputError(
                f"The key for pseudonyms is missing or has fewer than {SHORTEST_KEY} bytes, which "
                "could be guessed. Make one with: openssl rand -hex 32"
            )
        return cls(secret)

    @property
    def id(self) -> str:
        """Tells one key from another, and nothing about either."""
        return self.pseudonym("the key of callweave's pseudonyms")[:12]

    def pseudonym(self, number: str) -> str:
        return hmac.new(self.secret, number.encode(), "sha256").hexdigest()[:HEX_DIGITS]


def shape_only(row: str) -> str:
    """Every digit and letter masked, since a party may be a name."""
    return re.sub(r"[^\W_]", "x", re.sub(r"\d", "#", row))


def without_numbers(text: str, dates: str = DASHED_DATE) -> str:
    """A file may be named after the subscriber whose calls it holds. Dates are left as they are.

    >>> without_numbers("+34 600-111-222 on 2026-02-01.csv")
    '+# on 2026-02-01.csv'
    """
    return rewritten(text, number_masks(dates))


def without_any_number(text: str, dates: str = DASHED_DATE) -> str:
    """For an attribute, which may part a number's digits in any way: mask all, if there are seven.

    >>> without_any_number("699/012 111"), without_any_number("zone 12, since 2026-02-01")
    ('#/# #', 'zone 12, since 2026-02-01')
    """
    digits = re.findall(r"\d", re.sub(rf"(?<!\d)(?:{dates})(?!\d)", "", text))
    return re.sub(r"\d+", "#", text) if len(digits) >= SHORTEST_NUMBER else text


def number_masks(dates: str = DASHED_DATE) -> list[Rewrite]:
    """Rewrites that turn seven or more digits, punctuated or not, into `#`.

    The first also matches each date, to pass over it. The second removes the `#` that this adds.
    """
    date, number = f"(?:{dates})", r"\d(?:[ .()-]{0,2}\d){6,}"
    return [(rf"({date}(?:\D|$))|(\+?){number}", "$1$2#"), (rf"({date}\D?)#", "$1")]
