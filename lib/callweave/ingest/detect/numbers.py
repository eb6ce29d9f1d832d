"""Bring the spellings of a phone number to one, by patterns that Spark can apply to every row."""

import re
from functools import cache

from callweave.ingest.detect.spelling import Rewrite, rewritten

DIALLED = r"^(?:tel:)?\(?\+?[\d ()./\u00a0-]+$"  # anything else is a name or an address
PUNCTUATION: Rewrite = (r"(?<=\d) ?\(0\)|[^\d+]", "")


@cache
def prefix_rewrites(region: str) -> list[Rewrite]:
    """From bare digits to E.164. What is no number of the region, such as a short code, stays."""
    from phonenumbers import PhoneMetadata

    plan = PhoneMetadata.metadata_for_region(region)
    if not (plan and plan.general_desc):
        raise ValueError(f"{region} has no numbering plan")
    code, abroad = plan.country_code, f"(?:{plan.international_prefix})(?=[1-9]\\d{{6}})"
    # A rule that moves digits about is for local dialling, which logs do not record.
    parsed = None if plan.national_prefix_transform_rule else plan.national_prefix_for_parsing
    trunk = f"(?:{parsed or plan.national_prefix or '(?!)'})"
    usual = "|".join(
        kind.national_number_pattern
        for kind in (plan.mobile, plan.fixed_line)
        if kind and kind.national_number_pattern
    )
    valid = plan.general_desc.national_number_pattern
    # A number may begin with its country's code by chance, so the usual kinds are tried first.
    bare = [(code, usual), ("", usual)] if plan.national_prefix else [("", usual), (code, usual)]
    starts = [(trunk, valid), *bare, ("", valid), (code, valid)]
    starts.append((rf"\+{code}{trunk}??", valid))
    at_home = "^(?:" + "|".join(f"{prefix}(?=(?:{rest})$)" for prefix, rest in starts) + r")(\d+)"
    return [
        (f"^{abroad}", "+"),
        (at_home, f"+{code}${re.compile(at_home).groups}"),
        (r"^(?=[1-9]\d{10,14}$)", "+"),  # switches often drop the plus
    ]


def normalised(number: str, region: str | None) -> str:
    """
    >>> {normalised(number, "ES") for number in ("0034 600 111 222", "+34600111222", "600111222")}
    {'+34600111222'}
    """
    if region is None or not re.match(DIALLED, number, re.ASCII):
        return number
    return rewritten(number, [PUNCTUATION, *prefix_rewrites(region)])
