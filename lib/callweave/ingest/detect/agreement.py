"""Hold the files of one log against each other."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from callweave.errors import InputError
from callweave.ingest.detect import headers, orientation
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.parties import is_phone_number, unwrapped
from callweave.ingest.detect.sample import Sample
from callweave.settings.tree import Settings
from callweave.storage.paths import File

# What one file's sample may leave open, and the values that stand for that.
OPEN_VALUES: dict[str, tuple[Any, ...]] = {
    "date_order": (None, "unknown"),
    "decimal_mark": (None,),
    "first_party": (None,),
    "has_seconds": (None,),
    "cuts_long_calls": (False,),
}
FILE_OWNER = r"([^/.]*)[^/]*$"  # the name of a file, up to its first dot
MOST_PARTIES = 200_000
FEWEST_TWINS = 3
SHORTEST_NATIONAL = 8  # digits


def settled(layouts: Sequence[Layout]) -> list[Layout]:
    """If one file settles the order of dates, say, apply it to every file with the same layout."""

    def family(layout: Layout) -> Layout:
        return replace(layout, **{name: values[0] for name, values in OPEN_VALUES.items()})

    shown: dict[tuple[Layout, str], set[Any]] = defaultdict(set)
    for layout in set(layouts):
        for name, open_values in OPEN_VALUES.items():
            shown[family(layout), name] |= {getattr(layout, name)} - {*open_values}

    def completed(layout: Layout) -> Layout:
        own = {name: shown[family(layout), name] for name in OPEN_VALUES}
        return oriented(replace(layout, **{k: min(v) for k, v in own.items() if len(v) == 1}))

    return list(map(completed, layouts))


def oriented(layout: Layout) -> Layout:
    """Where no sample shows who the first party is, the headings decide, if they can."""
    if not layout.has("direction"):
        return layout
    named = orientation.by_headings(layout)
    if layout.format == "calls" and named and layout.first_party not in (None, named):
        meaning = {"owner": "owns the line", "caller": "always dialled"}[
            layout.first_party or named
        ]
        note = (
            f"Against the headings, the log was read as one whose first party {meaning}. "
            f"To go by the headings: --set input.first_party={named}"
        )
        return replace(layout, notes=(*layout.notes, note))
    return replace(layout, first_party=layout.first_party or named)


class SampledParties:
    """The ids in the files' samples, each with a file that has it."""

    def __init__(self) -> None:
        self._files: dict[str, File] = {}
        self._named_after_owner: list[Sample] = []

    def add(self, sample: Sample, layout: Layout) -> None:
        roles = dict(layout.roles)
        if layout.kind != "calls" or "callee" not in roles:
            return
        if "caller" not in roles:
            self._named_after_owner.append(replace(sample, lines=(), text=""))
        for role in roles.keys() & headers.PARTIES if len(self._files) < MOST_PARTIES else ():
            for party in sample.values(roles[role]):
                self._files.setdefault(unwrapped(party), sample.file)

    def check(self, settings: Settings) -> None:
        self._check_owners()
        twins = [
            (file, self._files[f"0{party}"])
            for party, file in self._files.items()
            if self._files.get(f"0{party}", file) != file and is_phone_number(party)
        ]
        if len(twins) >= FEWEST_TWINS and not settings.numbers.region:
            raise InputError(
                f"{twins[0][0].name} has numbers without the leading zero that they have in "
                f"{twins[0][1].name}, so each would count as two subscribers. To merge them, name "
                "the country: --set numbers.region=GB, for example"
            )

    def notes(self, settings: Settings) -> list[str]:
        """Bare digits do not show whether they begin with a country's code, but their twins do."""
        numbers = {party for party in self._files if party.isdigit() and party[0] != "0"}
        codes = Counter(
            number[:length]
            for number in numbers
            for length in (1, 2, 3)
            if number[length:] in numbers and len(number) - length >= SHORTEST_NATIONAL
        )
        twins = max(codes.values(), default=0)
        if settings.numbers.region or twins < max(FEWEST_TWINS, len(numbers) / 100):
            return []
        return [
            f"{twins:,} numbers occur both with and without a country's code, and count as two "
            "subscribers each. To merge them, name the country: --set numbers.region=US, say"
        ]

    def _check_owners(self) -> None:
        """Files may as well be named after months, so the names must look like parties."""
        owners = [re.findall(FILE_OWNER, one.file.path)[0] for one in self._named_after_owner]
        if owners and not any(
            name in self._files or (is_phone_number(name) and not name.startswith("20"))
            for name in owners
        ):
            first = self._named_after_owner[0]
            raise InputError(
                f"{first.place}: the rows name only the other party (found: "
                f"{headers.listed(first.shape.columns)}), and no file is named after a party. Name "
                "each file after its owner's id, or the owner's column with "
                "--set columns.caller=NAME"
            )
