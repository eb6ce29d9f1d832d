"""Rewrite the spellings of a phone number to E.164, with patterns that any engine can apply.

The patterns are built from libphonenumber's numbering plans. A trunk prefix is what is dialled
before a national number from within its country, such as the 0 in Britain's 020 7946 0000.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import Any

from callweave.ingest.detect.spelling import Rewrite, rewritten

# An id that is written like a phone number. Anything else is a name or an address.
DIALLED = r"^(?:tel:)?\(?\+?[\d ()./\u00a0-]+$"
# Keeps only digits and plus signs, and drops the (0) of +44 (0)20.
PUNCTUATION: Rewrite = (r"(\d) ?\(0\)|[^\d+]", "$1")
MAX_EXTENSION_DIGITS, MAX_SHORT_CODE_DIGITS = 6, 8
# Kinds of number, by the names that libphonenumber's numbering plans give them.
USUAL_KINDS = ("mobile", "fixed_line")
KINDS = (
    *USUAL_KINDS,
    *("toll_free", "premium_rate", "shared_cost", "personal_number"),
    *("voip", "pager", "uan", "voicemail"),
)


@cache
def prefix_rewrites(region: str) -> list[Rewrite]:
    """Return the rewrites that turn a number without punctuation into E.164.

    In order, they replace the international prefix with a plus, add the country code to a number of
    the region, add a plus to any other 11 to 15 digits, and drop a trunk prefix that follows a
    country code. Anything else is left as it is.

    Args:
        region: The country in which the numbers were dialled, such as "ES".
    """
    plan, *others = _numbering_plans(region)
    code, trunk = plan.country_code, _trunk_prefix(plan)
    usual = _number_pattern([plan], USUAL_KINDS)
    valid = _number_pattern([plan, *others], ["general_desc"])
    # A number may begin with its country's code by chance, so the usual kinds are tried first.
    usual_forms = (
        [(code, usual), ("", usual)] if plan.national_prefix else [("", usual), (code, usual)]
    )
    # Each form is a prefix to drop and the national number to keep. The trunk prefix, such as the
    # leading 0 in Britain, is a form only if the region has one.
    trunk_forms = [(trunk, valid)] if trunk else []
    forms = [*trunk_forms, *usual_forms, ("", valid), (code, valid)]
    forms.append((rf"\+{code}" + (f"(?:{trunk})??" if trunk else ""), valid))
    domestic = "|".join(
        f"{_non_capturing(prefix)}({_non_capturing(rest)})" for prefix, rest in forms
    )
    return [
        (rf"^{_non_capturing(plan.international_prefix)}([1-9]\d{{5}})", "+$1"),
        (f"^(?:{domestic})$", f"+{code}{_group_references(len(forms))}"),
        (r"^([1-9]\d{10,14})$", "+$1"),  # switches often drop the plus
        _trunk_after_country_code(),
    ]


@cache
def short_code_patterns(region: str) -> tuple[str, str]:
    """Return a pattern for the region's short codes and extensions, and one for its valid numbers.

    Digits that match the first and not the second must not be given a country code.
    """
    from phonenumbers import PhoneMetadata

    plans = _numbering_plans(region)
    short = PhoneMetadata.short_metadata_for_region(region)
    codes = _number_pattern([short], ["short_code"]) if short else r"\d"
    trunk = f"{_non_capturing(_trunk_prefix(plans[0]))}?" if _trunk_prefix(plans[0]) else ""
    return (
        rf"^(?:\d{{1,{MAX_EXTENSION_DIGITS}}}|{codes})$",
        f"^{trunk}(?:{_number_pattern(plans, KINDS)})$",
    )


def normalise_number(number: str, region: str | None) -> str:
    """Return a phone number in E.164, as `ingest.values` does for whole columns on the engine.

    Short codes and extensions only lose their punctuation. Names and addresses are returned as they
    are, and so is everything if `region` is None.

    >>> {normalise_number(n, "ES") for n in ("0034 600 111 222", "+34600111222", "600111222")}
    {'+34600111222'}
    """
    if region is None or not re.match(DIALLED, number, re.ASCII):
        return number
    digits = rewritten(number, [PUNCTUATION])
    short, valid = short_code_patterns(region)
    if (
        len(digits) <= MAX_SHORT_CODE_DIGITS
        and re.match(short, digits)
        and not re.match(valid, digits)
    ):
        return digits
    return rewritten(digits, prefix_rewrites(region))


def _numbering_plans(region: str) -> list[Any]:
    """Return the region's numbering plan, then those of the regions that share its country code."""
    from phonenumbers import COUNTRY_CODE_TO_REGION_CODE, PhoneMetadata

    plan: Any = PhoneMetadata.metadata_for_region(region)
    if not (plan and plan.general_desc):
        raise ValueError(f"{region} has no numbering plan")
    others = (name for name in COUNTRY_CODE_TO_REGION_CODE[plan.country_code] if name != region)
    return [plan, *map(PhoneMetadata.metadata_for_region, others)]


def _trunk_prefix(plan: Any) -> str | None:
    """Return the pattern of a numbering plan's trunk prefix, such as 0, or None if it has none.

    The plan's fuller pattern for parsing is ignored if it comes with a rule that rearranges digits.
    Such a rule is for local dialling, which logs do not record.
    """
    parsed = None if plan.national_prefix_transform_rule else plan.national_prefix_for_parsing
    return parsed or plan.national_prefix


def _number_pattern(plans: Iterable[Any], kinds: Iterable[str]) -> str:
    """Return one pattern for the national numbers of these kinds in these numbering plans."""
    descriptions = (getattr(plan, kind) for plan in plans for kind in kinds)
    patterns = (kind.national_number_pattern for kind in descriptions if kind)
    return _non_capturing("|".join(dict.fromkeys(filter(None, patterns))))


@cache
def _trunk_after_country_code() -> Rewrite:
    """Return the rewrite that drops a trunk prefix after any country code, as in +44 020 7946 0000.

    A trunk prefix is dialled before a national number only from within its country. One other than
    0 may also be the first digit of a number, so it is dropped only if the rest is a valid number.
    """
    from phonenumbers import COUNTRY_CODE_TO_REGION_CODE, SUPPORTED_REGIONS, PhoneMetadata

    # Countries with the same trunk prefix and the same pattern after it share one alternative.
    codes_by_form = defaultdict(list)
    for code, (region, *_) in COUNTRY_CODE_TO_REGION_CODE.items():
        plan: Any = region in SUPPORTED_REGIONS and PhoneMetadata.metadata_for_region(region)
        if plan and plan.national_prefix == "0":
            codes_by_form["0", r"[1-9]\d{3,}"].append(code)
        elif plan and plan.national_prefix:
            codes_by_form[
                _non_capturing(_trunk_prefix(plan)), _number_pattern([plan], ["general_desc"])
            ].append(code)
    forms = (
        f"({'|'.join(map(str, country_codes))}){trunk}({rest})"
        for (trunk, rest), country_codes in codes_by_form.items()
    )
    return rf"^\+(?:{'|'.join(forms)})$", f"+{_group_references(2 * len(codes_by_form))}"


def _group_references(count: int) -> str:
    """Return the replacement `$1$2...` that joins the first `count` groups of a match.

    In a pattern of alternatives, only the one that matched fills its groups, so only those appear.
    """
    return "".join(f"${group + 1}" for group in range(count))


def _non_capturing(pattern: object) -> str:
    """Wrap a pattern in a non-capturing group, and make its own groups non-capturing.

    It can then be embedded in a larger pattern without shifting that pattern's group numbers.
    """
    return "(?:" + re.sub(r"\((?!\?)", "(?:", str(pattern)) + ")"
