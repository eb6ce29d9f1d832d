"""The terms in which readings are compared: the columns on offer, and claims to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from callweave.ingest.detect.profile import Column
from callweave.settings.tree import Settings


@dataclass(frozen=True)
class Offer:
    """The columns that may be claimed, and what the settings have already decided.

    Attributes:
        named: The column index of each purpose that the settings name.
    """

    columns: list[Column]
    named: Mapping[str, int]
    settings: Settings

    @cached_property
    def free(self) -> list[Column]:
        """The columns that no setting names."""
        return [column for column in self.columns if column.at not in self.named.values()]

    def given(self, *purposes: str) -> dict[str, Column]:
        """Return the columns that the settings name for any of these purposes."""
        by_index = {column.at: column for column in self.columns}
        return {
            purpose: by_index[self.named[purpose]] for purpose in purposes if purpose in self.named
        }

    def is_given(self, *purposes: str) -> bool:
        """Tell whether the settings name a column for each of these purposes."""
        return set(purposes) <= self.named.keys()

    def is_off(self, purpose: str) -> bool:
        """Tell whether the settings leave a purpose unused. A pinned reading does unless named."""
        name = getattr(self.settings.columns, purpose)
        return name == "" or (name is None and self.settings.input.pinned)

    def is_open(self, purpose: str) -> bool:
        """Tell whether the settings leave a purpose to be detected."""
        return not (self.is_given(purpose) or self.is_off(purpose))


@dataclass(frozen=True, eq=False)
class Claim:
    """One way to answer one question about a log, such as which columns are the parties.

    Attributes:
        purposes: The columns that it takes, by purpose. Empty if the log has no such column.
        score: The evidence for it. A usual name gives about 3, and a suggestive word about 2.
        is_usual: Whether it rests on usual names, so that a close rival is no reason to stop.
    """

    purposes: Mapping[str, Column] = field(default_factory=dict)
    score: float = 0
    is_usual: bool = False
