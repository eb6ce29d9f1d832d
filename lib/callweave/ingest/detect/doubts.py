"""Hold the roles that names suggested against the values below them."""

import re
from dataclasses import replace

from callweave.errors import InputError
from callweave.ingest.detect import rules
from callweave.ingest.detect.headers import PARTIES, plain
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.sample import Sample
from callweave.settings.tree import Settings

# Under these names, a party is the caller whichever way the call went.
FIXED_ENDS = ("from", "fromnumber", "src", "source", "sender")
# Likely to hold a party, if the column that was chosen by its name holds no numbers.
SPARE_PARTIES = ("msisdn", "number", "phone", "phonenumber", "othernumber", "otherparty")


def checked(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    roles, notes = dict(layout.roles), layout.notes
    names = [plain(column) for column in layout.shape.columns]
    for role in PARTIES:
        if getattr(settings.columns, role) is None:
            _check_party(sample, role, roles, names)
    if "minutes" in names and "seconds" in names and settings.columns.duration is None:
        raise InputError(
            f"{sample.place}: there are columns of minutes and of seconds. Name one that holds the "
            "whole duration with --set columns.duration=NAME, or leave NAME empty to do without."
        )
    if "type" in roles and "direction" not in roles and settings.columns.direction is None:
        kinds = {kind.lower() for kind in sample.values(roles["type"])}
        if kinds & ({*rules.INCOMING} - {*rules.MISSED}) and _are_directions(kinds):
            roles["direction"] = roles["type"]
    may_not_swap = names[roles["caller"]] in FIXED_ENDS and settings.columns.direction is None
    if "direction" in roles and may_not_swap:
        notes += (
            "Incoming calls had their two ends swapped. If the first party always made the call, "
            "ignore the direction: --set columns.direction=",
        )
    return replace(layout, roles=tuple(sorted(roles.items())), notes=notes)


def _are_directions(words: set[str]) -> bool:
    return words <= {*rules.INCOMING, *rules.OUTGOING}


def _check_party(sample: Sample, role: str, roles: dict[str, int], names: list[str]) -> None:
    def share_of_numbers(column: int) -> float:
        values = sample.values(column)
        return sum(bool(re.search(r"\d{3}", value)) for value in values) / max(len(values), 1)

    columns = sample.shape.columns
    if sample.shape.container == "json" and any(v[0] in "{[" for v in sample.values(roles[role])):
        raise InputError(f"{sample.place}: {columns[roles[role]]} holds nested values. Flatten it.")
    spare = [
        at for at, name in enumerate(names) if name in SPARE_PARTIES and at not in roles.values()
    ]
    for other in spare:
        if share_of_numbers(other) > 0.5 > share_of_numbers(roles[role]):
            raise InputError(
                f"{sample.place}: by its name, {columns[roles[role]]} is {PARTIES[role]}, but the "
                f"numbers are in {columns[other]}. Name it with --set columns.{role}=NAME"
            )
