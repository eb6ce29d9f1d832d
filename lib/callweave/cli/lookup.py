"""`callweave lookup`: print what a run holds about one subscriber."""

from collections.abc import Iterator
from itertools import zip_longest
from textwrap import wrap
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from callweave.cli import options
from callweave.cli.display import escape_unprintable

if TYPE_CHECKING:
    from callweave.results.lookup import Subscriber

WIDTH = 86  # of the text beside a label


def lookup(
    folder: options.Folder,
    number: Annotated[
        str,
        Argument(metavar="ID", help="The subscriber's phone number, in any usual spelling, or id."),
    ],
    assignments: options.Assignments = None,
) -> None:
    """Show a subscriber's community, circles, features, other groups and strongest ties.

    To look up a national number, the run or --set must give numbers.region. In a run with
    pseudonyms, give the pseudonym, or the number if the run's key is at hand.
    """
    from callweave.results.lookup import look_up
    from callweave.results.series import open_tidied

    run = open_tidied(folder)
    found = look_up(run, number, options.settings_from_manifest(run.manifest, assignments))
    for label, text in _subscriber_lines(found):
        print(f"{label:<12} {escape_unprintable(text)}")


def _subscriber_lines(found: "Subscriber") -> Iterator[tuple[str, str]]:
    """Yield the label and text of each line that `lookup` prints about a subscriber."""
    from callweave.results.wording import calls_each_way, numeric_features, subscriber_lines

    yield "Subscriber", found.id
    for label, phrases in subscriber_lines(found.id, found.rows):
        yield from _wrapped(label, ", ".join(phrase.text for phrase in phrases))
    if features := numeric_features(found.rows):
        yield from _wrapped("Features", ", ".join(map("=".join, features.items())))
    yield "Ties", f"{found.tie_count:,}" + (", strongest first:" if found.tie_count else "")
    for tie in found.strongest_ties:
        calls = calls_each_way(tie)
        yield "", f"{tie['id']}  weight {tie['weight']:g}, {calls}, Jaccard {tie['jaccard']:.2f}"


def _wrapped(label: str, text: str) -> Iterator[tuple[str, str]]:
    """Break a text into lines, of which only the first has the label."""
    lines = wrap(escape_unprintable(text), WIDTH, break_long_words=False, break_on_hyphens=False)
    return zip_longest([label], lines, fillvalue="")
