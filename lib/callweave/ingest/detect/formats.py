"""Match a file with a named format: a vendor's, from `formats.toml`, or one from the settings."""

import difflib
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files

from callweave.errors import InputError
from callweave.ingest.containers.sample import Sample
from callweave.ingest.detect.headers import PARTIES, canonical_name
from callweave.ingest.detect.party_claims import party_score
from callweave.ingest.detect.profile import mostly
from callweave.ingest.detect.spelling import is_amount, is_timestamp
from callweave.ingest.detect.words import RESULTS, in_lower_case, value_matches
from callweave.settings.inputs import Format
from callweave.settings.tree import Settings

# The values of `input.format` that select no particular named format.
GENERIC_FORMATS = ("auto", "calls", "edges")
# A format gives this as its caller column if each file is named after the line's owner.
FILE_NAME = "<name of the file>"


def candidates(settings: Settings) -> dict[str, Format]:
    """Return the formats that `input.format` allows, by name, in the order in which to try them.

    The user's formats come before the vendors'. A name selects its variants too: `asterisk`
    includes `asterisk-custom`. `auto` allows all, and `calls` and `edges` allow none.

    Raises:
        InputError: `input.format` names no known format.
    """
    known = settings.formats | {
        name: rules for name, rules in _vendor_formats().items() if name not in settings.formats
    }
    chosen = settings.input.format
    if chosen not in (*GENERIC_FORMATS, *known):
        nearest = difflib.get_close_matches(chosen, [*GENERIC_FORMATS, *known], n=1, cutoff=0)[0]
        raise InputError(
            f"Setting input.format cannot be {chosen!r}. The nearest is {nearest}; "
            f"the formats are {', '.join([*GENERIC_FORMATS, *known])}. "
            "A format of your own needs its settings file, given with --config."
        )
    return {
        name: rules
        for name, rules in known.items()
        if chosen in ("auto", name, name.partition("-")[0])
    }


def match_by_names(columns: Sequence[str], settings: Settings) -> tuple[str, Format] | None:
    """Return the name and rules of the first format that fits these column names, or None.

    A format is a known layout, such as a vendor's. It fits if its caller and callee columns are
    present. Unless the user asked for it, the columns that identify it (its signature) must be too.
    """
    names = set(map(canonical_name, columns))
    for name, rules in candidates(settings).items():
        has_signature = settings.input.format != "auto" or names >= set(
            map(canonical_name, rules.signature)
        )
        needed = {"caller", "callee"}
        if rules.columns["caller"] == (FILE_NAME,) and not _may_name_a_caller(columns, settings):
            needed = {"callee"}
        if has_signature and purposes_in(columns, rules).keys() >= needed:
            return name, rules
    return None


def match_by_position(sample: Sample, settings: Settings) -> tuple[str, Format, Sample] | None:
    """Find the first format that fits a sample without a header, by its width and its values.

    Returns:
        The format's name, its rules, and the sample with the format's column names; or None.
    """
    width, same_width = len(sample.shape.columns), []
    for name, rules in candidates(settings).items():
        # A format may allow optional last fields (its `endings`), so several widths can fit.
        by_width = {len(rules.fields + end): rules.fields + end for end in ((), *rules.endings)}
        if rules.fields and width in by_width:
            shape = replace(sample.shape, columns=by_width[width], other_widths=tuple(by_width))
            same_width.append((name, rules, replace(sample, shape=shape)))
    fitting = [match for match in same_width if _values_fit(match[2], match[1])]
    # A format that was asked for is used even if it fits badly: the rejects will say why.
    return next(iter(fitting or (same_width if settings.input.format != "auto" else [])), None)


def purposes_in(columns: Sequence[str], rules: Format) -> dict[str, int]:
    """Map each purpose in a format, such as `start`, to its index in `columns`, if any."""
    names = [canonical_name(column) for column in columns]
    purposes: dict[str, int] = {
        purpose: names.index(canonical_name(wanted))
        for purpose, choices in rules.columns.items()
        # Later entries overwrite earlier ones, so reversing lets the first choice win.
        for wanted in reversed(choices)
        if canonical_name(wanted) in names
    }
    # A file of only incoming or only outgoing calls may have a column for just the other party.
    # The missing party is then the owner of the line.
    if "owner" in purposes and purposes.keys() & PARTIES:
        return dict.fromkeys(PARTIES, purposes["owner"]) | purposes
    return purposes


def _may_name_a_caller(columns: Sequence[str], settings: Settings) -> bool:
    """Tell whether a column could be the caller, so that the file's name is not needed as one."""
    return bool(settings.columns.caller) or any(party_score(name, "caller") for name in columns)


def _values_fit(sample: Sample, rules: Format) -> bool:
    """Tell whether a format finds both parties, and mostly readable starts, lengths and results."""
    purposes = purposes_in(sample.shape.columns, rules)
    tests = {"start": is_timestamp, "duration": is_amount}
    known = in_lower_case(rules.answered)
    statuses = sample.values(purposes["status"]) if known and "status" in purposes else []
    is_ever_answered = any(status.lower() in known for status in statuses)
    if statuses and not (is_ever_answered or mostly(statuses, lambda s: value_matches(s, RESULTS))):
        return False
    return purposes.keys() >= {"caller", "callee"} and all(
        mostly(sample.column(purposes[purpose])[:50], test, share=0.5)
        for purpose, test in tests.items()
        if purpose in purposes
    )


@cache
def _vendor_formats() -> dict[str, Format]:
    described = tomllib.loads((files(__package__) / "formats.toml").read_text("utf-8"))
    return {name: Format.model_validate(keys) for name, keys in described["formats"].items()}
