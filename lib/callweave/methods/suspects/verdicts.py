"""Name the pattern that a suspect's calls resemble most, and give the reasons in sentences."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from callweave.methods.suspects.evidence import Evidence
from callweave.methods.suspects.signs import Signs, Usual

CLEAR = 0.5  # A sign of this strength is named among the reasons.
NEARLY_FULL = 0.8
HANGS_UP_SECONDS = 3  # A wangiri call is meant to go unanswered, and is otherwise cut off at once.
BRIEF = 1 / 3  # People hang up on a recording within this share of the usual length of a call.
RESTS = 2 / 3  # With under this share of the usual activity on days off, a group works shifts.


@dataclass(frozen=True)
class Case:
    """The counts of one `line` and of its `group`, the group's `signs`, and what is `usual`."""

    line: Evidence
    group: Evidence
    signs: Signs
    usual: Usual

    @property
    def pattern(self) -> str:
        """The pattern that fits best.

        A SIM box carries other people's calls, so those have ordinary lengths and come all week.
        A ring is people at work.
        """
        group, signs = self.group, self.signs
        if signs.unanswered >= NEARLY_FULL or 0 < self._seconds <= HANGS_UP_SECONDS:
            return "wangiri"
        if self._is_brief:
            return "robocaller"
        are_people = group.located and signs.fixed < CLEAR and signs.tight >= CLEAR
        may_be_box = self.usual.seconds > 0 and not are_people
        if group.sharing or (may_be_box and not self._rests):
            return "sim_box"
        return "ring" if group.lines > 1 else "robocaller"

    def reasons(self, learned: float) -> str:
        """Return a sentence with figures for each clear sign, and for a `learned` likeness."""
        sentences = [*self._of_the_called(), *self._of_the_calls(), *self._of_the_lines()]
        if learned >= 0.01:
            sentences.append(f"Its likeness to the marked numbers alone scores {learned:.2f}.")
        return " ".join(sentences)

    @property
    def _seconds(self) -> float:
        return self.group.seconds / max(self.group.calls - self.group.unanswered, 1)

    @property
    def _is_brief(self) -> bool:
        return 0 < self._seconds < BRIEF * self.usual.seconds

    @property
    def _rests(self) -> bool:
        return self.group.hours_off < RESTS * self.usual.days_off * self.group.hours

    def _of_the_called(self) -> Iterator[str]:
        line, usual = self.line, self.usual
        yield (
            f"It called {_counted(line.called, 'number')}"
            + (" outside its group" if line.partners else "")
            + f", of which {line.strangers:,.0f} never called or messaged it"
            + f" (usually {np.expm1(usual.reach.median):,.0f})."
        )
        if self.signs.unacquainted > NEARLY_FULL and line.called > 1:
            yield (
                f"Few know each other, with {_counted(line.acquainted, 'pair')} in contact "
                f"({line.acquainted_by_chance:,.0f} by chance, and usually "
                f"{line.acquainted_by_chance + usual.acquainted * line.called:,.0f})."
            )
        if self.signs.scattered > CLEAR and line.pairs:
            yield (
                f"{line.pairs_together / line.pairs:.0%} of their pairs lie in one community "
                f"(usually {usual.together:.0%}, and {usual.together_by_chance:.0%} by chance)."
            )

    def _of_the_calls(self) -> Iterator[str]:
        line, group, usual = self.line, self.group, self.usual
        whose = "its" if group.lines == 1 else "its group's"
        if self.signs.unanswered >= CLEAR / 2:
            yield (
                f"{group.unanswered / group.calls:.0%} of {whose} {group.calls:,.0f} calls were "
                f"not answered (usually {usual.unanswered:.0%})."
            )
        if self._is_brief or (self.pattern == "sim_box" and self._seconds):
            yield (
                f"On average {whose} answered calls last {self._seconds:,.0f} s "
                f"(usually {usual.seconds:,.0f})."
            )
        if self._rests:
            yield (
                f"{group.hours_off / group.hours:.0%} of {whose} calls fall on days off "
                f"(usually {usual.days_off:.0%})."
            )
        if line.outliers:
            yield f"AutoPart ranks {line.outliers:,.0f} of its ties among the outliers."

    def _of_the_lines(self) -> Iterator[str]:
        line, group = self.line, self.group
        if self.signs.fixed >= CLEAR and line.located:
            yield f"It was seen in {_counted(line.cells, 'cell')} (usually {self.usual.cells:.0f})."
        if group.lines > 1:
            yield (
                f"It is one of {group.lines:,.0f} lines, whose counts of such strangers add up "
                f"to {group.strangers:,.0f}."
            )
        if line.partners:
            found = ", and SpokEn finds them to be a spoke" if line.in_spoke else ""
            yield f"It is in contact with {line.partners:,.0f} of the others{found}."
        if line.sharing:
            yield f"It is one of {group.sharing:,.0f} among them that share handsets."


def _counted(count: float, thing: str) -> str:
    return f"{count:,.0f} {thing}" + ("" if count == 1 else "s")
