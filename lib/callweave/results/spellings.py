"""The ids under which a run may have stored a phone number that a user has typed."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from callweave.errors import InputError
from callweave.ingest.detect.formats import candidates
from callweave.ingest.detect.parties import unwrap_party
from callweave.ingest.detect.spelling import rewritten
from callweave.ingest.erased import matching_form
from callweave.ingest.key import Key
from callweave.ingest.numbers import DIALLED, PUNCTUATION, normalise_number
from callweave.settings.tree import Settings
from callweave.storage.run_format import Manifest

PSEUDONYM = re.compile("[0-9a-f]{32}")
FULL_NUMBER = re.compile(r"\+?\d{7,}", re.ASCII)
MAX_GROUP, MAX_LAST_GROUP, MAX_NUMBER_LENGTH = 5, 10, 17
MIN_INTERNATIONAL_DIGITS = 11  # as in `normalise_number`


def key_of_run(key_id: str, settings: Settings, place: object) -> Key:
    """Return the key of a run's pseudonyms, or raise `InputError` if the settings give another."""
    key = Key.of(settings.numbers)
    if not key or key.id != key_id:
        raise InputError(
            f"{place} has pseudonyms from another key. "
            "Name its key with --set numbers.key_file=FILE, or give the pseudonym."
        )
    return key


def key_if_any(manifest: Manifest, settings: Settings, place: object) -> Key | None:
    """Do as `key_of_run`, or return None for a run without pseudonyms."""
    return key_of_run(manifest["key_id"], settings, place) if manifest["key_id"] else None


def same_subscriber(number: str, region: str | None) -> set[str]:
    """Return the spellings of a number that can stand for no other subscriber.

    A national number has an international form only if the region is known. An international one
    has a national form unless it is foreign to the region.

    >>> sorted({matching_form(s) for s in same_subscriber("+34 600 111 222", None)})
    ['+34600111222', '34600111222', '600111222']
    """
    unwrapped = unwrap_party(number, None)
    if not FULL_NUMBER.fullmatch(matching_form(unwrapped)):
        return {number, normalise_number(number, region)}
    full = matching_form(normalise_number(unwrapped, region))
    spellings = {number, unwrapped, rewritten(unwrapped, [PUNCTUATION]), matching_form(unwrapped)}
    digits = full.removeprefix("+")
    if full != digits or len(digits) >= MIN_INTERNATIONAL_DIGITS:
        spellings |= {*_prefixed(digits), *_by_numbering_plan(digits, region, full != digits)}
    return spellings


def with_any_country_code(number: str) -> list[str]:
    """Return the international forms that a number might have, if it lacks a country code."""
    from phonenumbers import COUNTRY_CODE_TO_REGION_CODE

    form = matching_form(unwrap_party(number, None))
    if not FULL_NUMBER.fullmatch(form) or form.startswith("+"):
        return []
    return [s for code in ("", *COUNTRY_CODE_TO_REGION_CODE) for s in _prefixed(f"{code}{form}")]


def groupings(spelling: str) -> Iterator[str]:
    """Yield a bare number with its digits in groups, in every way that a log is likely to have.

    Pseudonyms hide the digits, so the spelling in a run can only be found by trying these.

    >>> {"+34 600 111 222", "+34-600-11-12-22"} < set(groupings("+34600111222"))
    True
    """

    def splits(digits: str, least: int) -> Iterator[list[str]]:
        if 2 <= len(digits) <= MAX_LAST_GROUP:
            yield [digits]
        for size in range(least, min(MAX_GROUP + 1, len(digits))):
            yield from ([digits[:size], *rest] for rest in splits(digits[size:], 2))

    if FULL_NUMBER.fullmatch(spelling) and len(spelling) <= MAX_NUMBER_LENGTH:
        plus, digits = "+" if spelling[0] == "+" else "", spelling.removeprefix("+")
        yield from (plus + mark.join(groups) for groups in splits(digits, 1) for mark in " -.")


def _prefixed(digits: str) -> Iterable[str]:
    return (prefix + digits for prefix in ("", "+", "00"))


def _by_numbering_plan(digits: str, region: str | None, has_plus: bool) -> set[str]:
    """Return the printed and national forms of an international number, given as its digits."""
    import phonenumbers as plans

    with suppress(plans.NumberParseException):
        parsed = plans.parse(f"+{digits}")
        # Without a plus, the digits may as well be a long national number.
        if plans.is_possible_number(parsed) if has_plus else plans.is_valid_number(parsed):
            code = parsed.country_code or 0
            national = plans.national_significant_number(parsed)
            trunk = (
                plans.ndd_prefix_for_region(plans.region_code_for_country_code(code), True) or ""
            )
            forms = {plans.format_number(parsed, plans.PhoneNumberFormat.INTERNATIONAL)}
            forms |= {*_prefixed(f"{code}{national}"), f"+{code}{trunk}{national}"}
            is_foreign = region and plans.country_code_for_region(region) != code
            if FULL_NUMBER.fullmatch(national) and not is_foreign:
                printed = plans.format_number(parsed, plans.PhoneNumberFormat.NATIONAL)
                forms |= {national, f"0{national}", trunk + national, printed}
            return forms
    return set()


def possible_spellings(number: str, settings: Settings) -> list[str]:
    """Return the ways in which a run may have written a typed phone number, the likeliest first.

    First comes the number as typed, then as ingest would store it. A run without `numbers.region`
    stores numbers as the log wrote them, so the forms with and without `+` or `00` follow, and the
    national forms if the region is known.
    """
    # The number may be wrapped as in a log, such as `sip:+4420@host`. Unwrap it once by the general
    # rules (None), and once by the pattern of each vendor's log format.
    patterns = [None, *(known.number_pattern for known in candidates(settings).values())]
    unwrapped = [unwrap_party(number, pattern) for pattern in patterns]
    spellings = [
        number,
        *unwrapped,
        *(normalise_number(text, settings.numbers.region) for text in unwrapped),
    ]
    for text in spellings[:]:
        if re.match(DIALLED, text, re.ASCII):
            bare = rewritten(text, [PUNCTUATION])
            digits = re.sub(r"^(\+|00)", "", bare)
            # Only long ids are taken for phone numbers: the short id 007 must not match 7.
            spellings += [bare, f"+{digits}", f"00{digits}", digits] if len(digits) > 6 else []
    if region := settings.numbers.region:
        # Drop the `+` and a country code of one to three digits, and try each with and without a
        # leading 0. Keep the forms that are still the same number in this region.
        tails = (full[start:] for full in spellings[:] for start in (2, 3, 4))
        national = [prefix + tail for tail in tails for prefix in ("", "0")]
        spellings += [
            n
            for n in national
            if normalise_number(n, region) == normalise_number(unwrapped[0], region)
        ]
    return list(dict.fromkeys(spellings))
