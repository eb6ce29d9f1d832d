"""Describe each community in a sentence, and give the measures by which the page can colour it."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from callweave.report.source import Row, Source, first_of_each, top_rows
from callweave.storage.run_format import MIN_GROUP_SIZE

MAX_VALUES = 8  # of a category, to colour by: the commonest
MAX_MEASURES = 60
MAX_TRAITS = 5  # in a sentence
AGES = ("age", "age_years", "customer_age", "subscriber_age")
ACRONYMS = ("arpu", "arpa", "mou", "nps", "clv", "ltv")


def add_profiles(
    rows: dict[int, Row], run: Source, may_show: Callable[[int, Row], bool]
) -> list[dict[str, Any]]:
    """Give each listed community its `traits` as a sentence, and its `means` of the measures.

    A measure is the mean of a number or a date, or the share of a flag or of a category's value. A
    value that few subscribers have in all is never named.

    Args:
        rows: The page's entries by community id, changed in place.
        may_show: Tells whether a figure of so many members of a community may be shown.

    Returns:
        The `title`, `kind` and `overall` mean of each measure.
    """
    table = run.read("profiles")
    table = table.set_column(2, "value", table["value"].fill_null(""))
    keys = ["attribute", "value", "kind", "overall"]
    totals = table.group_by(keys).aggregate([("members", "sum")])
    totals = totals.filter(pc.field("members_sum") >= MIN_GROUP_SIZE)
    common = top_rows(totals, "members_sum", "value")
    by_attribute = first_of_each(common, "attribute", MAX_VALUES)
    measures = [m for name in sorted(by_attribute) for m in by_attribute[name]]
    measures = sorted(measures, key=lambda m: m["kind"] == "category")[
        : run.list_limit(MAX_MEASURES)
    ]
    position = {(m["attribute"], m["value"]): at for at, m in enumerate(measures)}
    listed = table.filter(pc.field("community").isin(pa.array(rows, pa.int64())))
    listed = listed.join(totals.select(keys[:2]), keys[:2], join_type="left semi")
    traits = defaultdict(list)
    for cell in top_rows(listed, "mean", "attribute", "value").to_pylist():
        row = rows[cell["community"]]
        if not may_show(cell["known"], row):
            continue
        if (at := position.get((cell["attribute"], cell["value"]))) is not None:
            row.setdefault("means", [None] * len(measures))[at] = float(f"{cell['mean']:.5g}")
        if cell["is_notable"] and (cell["kind"] != "category" or cell["mean"] > cell["overall"]):
            traits[cell["community"]].append(cell)
    for community, cells in traits.items():
        # A category is described by its commonest notable value, which comes first.
        first = {cell["attribute"]: cell for cell in reversed(cells)}.values()
        ordered = sorted(first, key=lambda cell: (cell["kind"] == "category", cell["attribute"]))
        rows[community]["traits"] = ", ".join(_trait(cell, run) for cell in ordered[:MAX_TRAITS])
    return [{"title": _title(m, run), "kind": m["kind"], "overall": m["overall"]} for m in measures]


def _title(cell: Row, run: Source) -> str:
    name = run.safe_label(cell["attribute"])
    name = name.upper() if name.lower() in ACRONYMS else name
    return f"{name}: {run.safe_label(cell['value'])}" if cell["value"] else name


def _trait(cell: Row, run: Source) -> str:
    """Say in a few words how a community differs in one row of `profiles`."""
    name, is_more = _title(cell, run), cell["mean"] > cell["overall"]
    if cell["kind"] == "category":
        value = run.safe_label(cell["value"])
        is_a_word = value[:1].isalpha() and len(value) > 3
        return ("mostly " if cell["mean"] > 0.5 else "more often ") + (value if is_a_word else name)
    if cell["kind"] == "number" and cell["attribute"].lower() in AGES:
        return "older" if is_more else "younger"
    less, more = {
        "number": ("lower", "higher"),
        "date": ("earlier", "later"),
        "flag": ("less often", "more often"),
    }[cell["kind"]]
    return f"{more if is_more else less} {name}"
