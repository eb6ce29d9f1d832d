"""Explain to the user how a layout is read, and why."""

from collections.abc import Iterator

from callweave.ingest.detect import headers, orientation
from callweave.ingest.detect.layout import Layout
from callweave.settings.tree import Settings


def assumptions(layout: Layout, settings: Settings) -> list[str]:
    """Describe what was assumed about a call log's parties, direction, results and duplicates.

    Returns:
        Sentences for `inspect`, the manifest and the report; none for an edge list. They name
        columns, and hold no number from the log.
    """
    if layout.kind != "calls":
        return []
    column_names = {
        purpose: headers.names_for_message([layout.shape.columns[at]])
        for purpose, at in layout.purposes
    }
    on_parties = (
        _explain_parties(layout, column_names, settings),
        _explain_direction(layout, column_names, settings),
    )
    return list(
        filter(
            None,
            [
                *on_parties,
                _explain_unanswered(column_names),
                *_explain_further_purposes(layout, column_names),
                _explain_duplicates(layout, column_names, settings),
            ],
        )
    )


def _explain_parties(layout: Layout, named: dict[str, str], settings: Settings) -> str:
    """Say which columns hold the caller and the callee, and why they were chosen.

    `named` maps each purpose (a column's meaning, such as `caller`) to the name of its column.
    """
    if settings.columns.caller and settings.columns.callee:
        why = "as the settings say"
    elif layout.format != "calls":
        why = f"as the format {layout.format} has it"
    else:
        why = "since their names and values fit best"
    # A phone's own log has no caller column.
    first = named.get("caller", "the owner in the file's name")
    return f"The parties are {first} and {named['callee']}, {why}."


def _explain_direction(layout: Layout, named: dict[str, str], settings: Settings) -> str:
    """Say whether incoming rows have their caller and callee swapped, and on what evidence.

    The first party is the one in the `caller` column: whoever dialled, or the owner of the line.
    `named` maps each purpose (a column's meaning, such as `direction`) to the name of its column.
    """
    if not layout.has("direction"):
        return "The first party is taken to have dialled, since no column gives a direction."
    if layout.first_party is None:
        return "The sample does not show whether the first party dialled (input.first_party)."
    if settings.input.first_party != "auto":
        why = "input.first_party says"
    elif layout.format != "calls":
        why = "the format says"
    elif orientation.first_party_from_names(layout) == layout.first_party:
        why = "the column names say"
    else:
        why = "the rows show" if not settings.columns.direction else "the rows or the settings say"
    if layout.first_party == "caller":
        return (
            f"{named['direction']} does not swap the parties of any row, since {why} that the "
            "first party dialled."
        )
    return (
        f"Rows that {named['direction']} marks as incoming have their parties swapped, since {why} "
        "that the first party owns the line."
    )


def _explain_unanswered(named: dict[str, str]) -> str:
    """Say how unanswered calls are recognised.

    `named` maps each purpose (a column's meaning, such as `status`) to the name of its column.
    """
    if "status" in named:
        return f"{named['status']} tells which calls were not answered, whatever their duration."
    if "end" in named:
        return "A call is unanswered if it ends as it begins, since no column gives a result."
    if "duration" in named:
        return f"A call is unanswered if {named['duration']} is 0, since no column gives a result."
    return "Every call counts as answered, since no column gives a result or a duration."


def _explain_further_purposes(layout: Layout, named: dict[str, str]) -> Iterator[str]:
    if "calls" in named:
        yield f"Each row is a total of as many calls as {named['calls']} says."
    if "end" in named:
        yield f"A call lasts from {named.get('answer') or named['start']} to {named['end']}."
    for party in ("caller", "callee"):
        if f"{party}_fallback" in named:
            yield f"Where {named[party]} is empty, {named[f'{party}_fallback']} stands in."
    for purpose, meaning in (("direction", "outgoing"), ("type", "messages")):
        if purpose in named and (values := getattr(layout.words, meaning)):
            yield f"In {named[purpose]}, {headers.names_for_message(values)} means {meaning}."


def _explain_duplicates(layout: Layout, named: dict[str, str], settings: Settings) -> str:
    """Say what makes two rows the same call, or return an empty string if nothing does.

    `named` maps each purpose (a column's meaning, such as `record_id`) to the name of its column.
    """
    criteria = [named[purpose] for purpose in ("linked_id", "record_id") if purpose in named]
    if layout.has_seconds and layout.has("duration") and settings.input.repeats == "all":
        criteria.append("start (to the second) and duration")
    if not criteria:
        return ""
    return f"Calls of one pair count once if they agree in {', or in '.join(criteria)}."
