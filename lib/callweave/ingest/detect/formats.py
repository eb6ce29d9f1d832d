"""Match a file with a described layout: a vendor's, or one from the user's settings."""

import difflib
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files

from callweave.errors import InputError
from callweave.ingest.detect.headerless import mostly
from callweave.ingest.detect.headers import PARTIES, plain
from callweave.ingest.detect.party_headings import party_score
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.spelling import is_amount, is_moment
from callweave.settings.inputs import Format
from callweave.settings.tree import Settings

GENERAL = ("auto", "calls", "edges")
FILE_NAME = "<name of the file>"  # in place of the caller's column


def candidates(settings: Settings) -> dict[str, Format]:
    """The user's own come first. `asterisk` stands for `asterisk-custom` too."""
    known = settings.formats | {n: f for n, f in _vendors().items() if n not in settings.formats}
    chosen = settings.input.format
    if chosen not in (*GENERAL, *known):
        nearest = difflib.get_close_matches(chosen, [*GENERAL, *known], n=1, cutoff=0)[0]
        raise InputError(
            f"Setting input.format cannot be {chosen!r}. The nearest is {nearest}; "
            f"the formats are {', '.join([*GENERAL, *known])}."
        )
    return {n: f for n, f in known.items() if chosen in ("auto", n, n.partition("-")[0])}


def by_names(columns: Sequence[str], settings: Settings) -> tuple[str, Format] | None:
    """The first format whose parties and signature are among the columns."""
    names = set(map(plain, columns))
    for name, rules in candidates(settings).items():
        is_signed = settings.input.format != "auto" or names >= set(map(plain, rules.signature))
        needed = {"caller", "callee"}
        if rules.columns["caller"] == (FILE_NAME,) and not _may_name_a_caller(columns, settings):
            needed = {"callee"}
        if is_signed and roles_in(columns, rules).keys() >= needed:
            return name, rules
    return None


def by_position(sample: Sample, settings: Settings) -> tuple[str, Format, Sample] | None:
    """The first format that fits a sample without a header, and the sample with its names."""
    width, as_wide = len(sample.shape.columns), []
    for name, rules in candidates(settings).items():
        lists = {len(rules.fields + end): rules.fields + end for end in ((), *rules.endings)}
        if rules.fields and width in lists:
            shape = replace(sample.shape, columns=lists[width], other_widths=tuple(lists))
            as_wide.append((name, rules, replace(sample, shape=shape)))
    fitting = [found for found in as_wide if _values_fit(found[2], found[1])]
    # A format that was asked for is used even if it fits badly: the rejects will say why.
    return next(iter(fitting or (as_wide if settings.input.format != "auto" else [])), None)


def roles_in(columns: Sequence[str], rules: Format) -> dict[str, int]:
    names = [plain(column) for column in columns]
    roles: dict[str, int] = {
        role: names.index(plain(wanted))
        for role, choices in rules.columns.items()
        for wanted in reversed(choices)
        if plain(wanted) in names
    }
    if "owner" in roles and roles.keys() & PARTIES:  # a file of one leg may lack the served party
        return dict.fromkeys(PARTIES, roles["owner"]) | roles
    return roles


def _may_name_a_caller(columns: Sequence[str], settings: Settings) -> bool:
    return bool(settings.columns.caller) or any(party_score(name, "caller") for name in columns)


def _values_fit(sample: Sample, rules: Format) -> bool:
    roles = roles_in(sample.shape.columns, rules)
    tests = {"start": is_moment, "duration": is_amount}
    return roles.keys() >= {"caller", "callee"} and all(
        mostly(sample.column(roles[role])[:50], test, 0.5)
        for role, test in tests.items()
        if role in roles
    )


@cache
def _vendors() -> dict[str, Format]:
    described = tomllib.loads((files(__package__) / "formats.toml").read_text("utf-8"))
    return {name: Format.model_validate(keys) for name, keys in described["formats"].items()}
