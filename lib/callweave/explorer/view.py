"""What a view holds, whether it is of a number, a path or a group."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from callweave.errors import InputError
from callweave.explorer.months import Month
from callweave.ingest.attribute_table import is_among
from callweave.results.wording import Line, numbers

Address = Mapping[str, str]  # the parameters that name a view, such as `view=circle` and `id=7`
MAX_DRAWN = 2000  # numbers or groups in one picture
MAX_CHANGES_NAMED = 12  # in each of the panel's lists of those who came and went
CAME, WENT, STAYED = "came", "went", "stayed"


@dataclass(frozen=True)
class Groups:
    """Groups that are drawn in place of their members.

    Attributes:
        nodes: Each group's `id` and `members`, the largest first.
        links: The `edges` between the groups at the positions `a` and `b` in `nodes`.
        addresses: The view that each group opens, if any.
    """

    nodes: pa.Table
    links: pa.Table
    addresses: list[Address | None]


@dataclass
class View:
    """One view, before its picture is drawn.

    Attributes:
        address: Its parameters, with numbers as the run stores them.
        people: Everyone's `id` and the view's own columns, the most important first.
        limit: How many of them to draw and list on the page.
        notes: The sentences under the heading.
        panel: The lines beside the picture, by their heading.
        gone: Those who were in the view a month before, with the same columns.
        ends: The ids that the view is about: its centre, or the ends of a path.
        groups: What is drawn instead of the people, if they are too many.
        above: The name and address of each wider view that holds this one, the widest first.
    """

    address: Address
    title: str
    people: pa.Table
    limit: int
    notes: list[str] = field(default_factory=list)
    panel: dict[str, list[Line]] = field(default_factory=dict)
    gone: pa.Table | None = None
    ends: list[str] = field(default_factory=list)
    groups: Groups | None = None
    above: list[tuple[str, Address]] = field(default_factory=list)

    @property
    def centre(self) -> str | None:
        """The number whose contacts the people are, if they are."""
        return self.ends[0] if self.address["view"] == "number" else None

    def compare_with(self, month: Month, earlier: pa.Table) -> None:
        """Mark who came and went, given the view's people in the month before."""
        is_old = pc.is_in(self.people["id"], earlier["id"].combine_chunks())
        came = self.people.filter(pc.invert(is_old))
        went = earlier.filter(~is_among("id", self.people["id"]))
        self.people = self.people.append_column("change", pc.if_else(is_old, STAYED, CAME))
        self.gone = went.append_column("change", pa.repeat(WENT, len(went)))
        self.notes.append(
            f"Since {month.period_before}, {len(came):,} came and {len(went):,} went."
        )
        self.panel[f"Since {month.period_before}"] = [
            Line(label, numbers(rows["id"][:MAX_CHANGES_NAMED].to_pylist(), len(rows)))
            for label, rows in (("Came", came), ("Went", went))
            if len(rows)
        ]

    def listed(self, *, is_whole: bool = False) -> pa.Table:
        """Return the people and then those who went: all, or as many as the page shows."""
        parts = [self.people if is_whole else self.people[: self.limit]]
        if self.gone is not None:
            parts.append(self.gone if is_whole else self.gone[: self.limit // 4 + 1])
        return pa.concat_tables(parts, promote_options="permissive")


def whole_number(address: Address, name: str, default: int | None = None) -> int:
    """Return a parameter that must be a whole number, or raise `InputError`."""
    text = address.get(name, "")
    if not text and default is not None:
        return default
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise InputError(f"The address is incomplete: its {name} must be a whole number.")
    return int(text)


def limit_of(address: Address, default: int) -> int:
    """Return how many numbers the address asks to see, up to `MAX_DRAWN`."""
    return min(max(whole_number(address, "limit", default), 1), MAX_DRAWN)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in `1 contact` or `1,200 contacts`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def shown_of(total: int, limit: int, which: str) -> list[str]:
    """Return a note that only the first so many are shown, unless all are."""
    if total <= limit:
        return []
    return [f"The {limit:,} {which} are listed. The CSV has all, which is {total - limit:,} more."]
