"""Compare the files of one log, to fill gaps in their layouts and to catch mismatched ids."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from callweave.errors import InputError
from callweave.ingest.containers.sample import Sample
from callweave.ingest.detect import headers, orientation
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.parties import is_phone_number, unwrap_party
from callweave.settings.tree import Settings
from callweave.storage.paths import File

# The fields of `Layout` that a sample may leave undecided, and the values that mean undecided.
UNDECIDED_VALUES: dict[str, tuple[Any, ...]] = {
    "date_order": (None, "unknown"),
    "decimal_mark": (None,),
    "first_party": (None,),
    "has_seconds": (None,),
    "cuts_long_calls": (False,),
    "keeps_names": (False,),
}
# Captures a file's name up to its first dot: the owner's id, in a log without a caller column.
FILE_OWNER = r"([^/.]*)[^/]*$"
# Once this many distinct ids are held, further samples add none.
MAX_SAMPLED_IDS = 200_000
# At least this many numbers must occur in two spellings for that to count as more than chance.
MIN_DOUBLE_SPELLINGS = 3
# At least this many digits must follow a supposed country code.
MIN_NATIONAL_DIGITS = 8


def reconcile_layouts(layouts: Sequence[Layout]) -> list[Layout]:
    """Fill in what one file's sample left undecided from other files with the same layout.

    For example, a file dated 13/02/2026 shows that the day comes first, which a file dated
    01/02/2026 cannot show. A field is filled in only if all the files that decide it agree.

    Returns:
        One layout for each given one, in order. If no file's rows show who dialled, the column
        names decide.
    """

    def without_undecided(layout: Layout) -> Layout:
        """Reset the fields that a sample may leave undecided, so that similar layouts are equal."""
        return replace(layout, **{name: values[0] for name, values in UNDECIDED_VALUES.items()})

    decided: dict[tuple[Layout, str], set[Any]] = defaultdict(set)
    for layout in set(layouts):
        for name, undecided in UNDECIDED_VALUES.items():
            decided[without_undecided(layout), name] |= {getattr(layout, name)} - {*undecided}

    def completed(layout: Layout) -> Layout:
        """Fill in each field on which the similar layouts agree, then settle who dialled."""
        found = {name: decided[without_undecided(layout), name] for name in UNDECIDED_VALUES}
        return resolve_first_party(
            replace(layout, **{name: min(seen) for name, seen in found.items() if len(seen) == 1})
        )

    return list(map(completed, layouts))


def resolve_first_party(layout: Layout) -> Layout:
    """Decide from the column names who the first party is, if the sampled rows did not show it.

    `first_party` says whether the first party's column holds whoever dialled or the owner of the
    line. It matters only beside a direction column, and stays None if the names do not tell either.
    If it is already decided and contradicts the names, it is kept and a note tells the user.
    """
    if not layout.has("direction"):
        return layout
    from_names = orientation.first_party_from_names(layout)
    if layout.format == "calls" and from_names and layout.first_party not in (None, from_names):
        meaning = "owns the line" if layout.first_party == "owner" else "always dialled"
        note = (
            f"Despite the column names, the log was read as one whose first party {meaning}. "
            f"To follow the column names: --set input.first_party={from_names}"
        )
        return replace(layout, notes=(*layout.notes, note))
    return replace(layout, first_party=layout.first_party or from_names)


class SampledParties:
    """The ids seen in the samples of a log's files, for checks that need several files."""

    def __init__(self) -> None:
        self._files: dict[str, File] = {}
        self._named_after_owner: list[Sample] = []

    def add(self, sample: Sample, layout: Layout) -> None:
        """Remember the callers and callees in a call log's sample, each with a file that has it.

        A file without a caller column is remembered too, because its name must supply that party.
        """
        purposes = dict(layout.purposes)
        if layout.kind != "calls" or "callee" not in purposes:
            return
        if "caller" not in purposes:
            # Only its file and column names are needed, so free the sampled text.
            self._named_after_owner.append(replace(sample, lines=(), text=""))
        if len(self._files) >= MAX_SAMPLED_IDS:
            return
        for purpose in purposes.keys() & headers.PARTIES:
            for party in sample.values(purposes[purpose]):
                self._files.setdefault(unwrap_party(party), sample.file)

    def check(self, settings: Settings) -> None:
        """Refuse a log whose files would give wrong ids.

        Raises:
            InputError: Files without a caller column are not named after their owners; or files
                write the same numbers with and without a leading zero, and no `numbers.region` is
                set to merge them.
        """
        self._check_owners()
        # For each number that another file writes with a leading zero, the two files.
        file_pairs = [
            (file, self._files[f"0{party}"])
            for party, file in self._files.items()
            if self._files.get(f"0{party}", file) != file and is_phone_number(party)
        ]
        if len(file_pairs) >= MIN_DOUBLE_SPELLINGS and not settings.numbers.region:
            without_zero, with_zero = file_pairs[0]
            raise InputError(
                f"{without_zero.name} has numbers without the leading zero that they have in "
                f"{with_zero.name}, so each would count as two subscribers. To merge "
                "them, name the country: --set numbers.region=GB, for example"
            )

    def notes(self, settings: Settings) -> list[str]:
        """Return a warning if many numbers occur both with and without a country code.

        The digits of one number do not show whether it begins with a country code. Many pairs such
        as 14155550101 and 4155550101, which differ by the same prefix, do. There is no warning if
        `numbers.region` is set, because both forms are then rewritten to one id.
        """
        numbers = {party for party in self._files if party.isdigit() and party[0] != "0"}
        codes = Counter(
            number[:length]
            for number in numbers
            for length in (1, 2, 3)
            if number[length:] in numbers and len(number) - length >= MIN_NATIONAL_DIGITS
        )
        doubled = max(codes.values(), default=0)
        if settings.numbers.region or doubled < max(MIN_DOUBLE_SPELLINGS, len(numbers) / 100):
            return []
        return [
            f"{doubled:,} numbers occur both with and without a country's code, and count as two "
            "subscribers each. To merge them, name the country: --set numbers.region=US, say"
        ]

    def _check_owners(self) -> None:
        """Refuse files without a caller column unless at least one is named after a party.

        Such a file takes its owner's id from its name. Files may just as well be named after dates,
        so the name must be a sampled id, or a phone number that does not begin with 20 like a year.
        """
        owners = [re.findall(FILE_OWNER, sample.file.path)[0] for sample in self._named_after_owner]
        if owners and not any(
            owner in self._files or (is_phone_number(owner) and not owner.startswith("20"))
            for owner in owners
        ):
            first = self._named_after_owner[0]
            raise InputError(
                f"{first.place}: only one column looks like a party (found: "
                f"{headers.names_for_message(first.shape.columns)}), and no file is named after a "
                "party. Name each file after its owner's id, or the owner's column with "
                "--set columns.caller=NAME"
            )
