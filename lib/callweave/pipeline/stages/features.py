"""The stage that writes `features`: a row of network measures for each id."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import functions as F

from callweave.graph import features as sums
from callweave.graph.batches import RowSums, from_both_ends, pairs_by_row
from callweave.graph.features import ratio
from callweave.graph.influence import influence, marked_circle_shares
from callweave.graph.likely_ties import monthly_ties
from callweave.graph.nodes import as_nodes, without_nodes
from callweave.ingest.totals import ByPair
from callweave.measures import drift
from callweave.methods import roles
from callweave.methods.circles.calendar import Calendar
from callweave.methods.circles.kinds import KINDS
from callweave.methods.circles.memberships import NO_KIND
from callweave.methods.labels import UNPLACED
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import totals
from callweave.pipeline.stages.circles import Circles
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import EDGES, UNANSWERED_PAIRS, Scan
from callweave.pipeline.stages.feature_changes import changes_since_previous
from callweave.pipeline.stages.graph import Graph
from callweave.pipeline.stages.subscribers import Subscribers
from callweave.pipeline.stages.ties import TieModel
from callweave.pipeline.stages.totals import MISSED, TALKING_TIME

RHYTHM = (
    ByPair("at_night", totals.is_night),
    ByPair("timed", lambda start: start.isNotNull().cast("int")),
    ByPair("first", lambda start: start, F.min),
    ByPair("last", lambda start: start, F.max),
)
MICROSECONDS_IN_MINUTE, SECONDS_IN_HOUR = 60_000_000, 3600
# Warn if more than this share of the ids is marked. The file is then probably a table of everyone,
# with a column of labels.
MAX_MARKED_SHARE = 0.2


def _totals_of_edges(run: Context, day_words: int) -> list[ByPair]:
    return [TALKING_TIME, *RHYTHM, *totals.days(day_words), *totals.messages(run.log)]


@stage(
    "features",
    "Measuring every subscriber",
    reads=[
        "pairs",
        "nodes",
        "node_ties",
        "excluded_by_node",
        "assignments_by_node",
    ],
    inherits=["ties", "edges", "excluded", "features"],
    totals=lambda run: [*_totals_of_edges(run, run.day_words), MISSED],
    may_overlap=True,
)
def features(run: Context, scan: Scan, model: TieModel, graph: Graph, circles: Circles) -> Findings:
    """Write `features`, with measures of each id's calls, contacts, circles and community.

    Further columns describe the change since the previous run, and the proximity to marked ids. A
    column is null if the run lacks what it needs, such as durations for the minutes.
    """
    work, everyone = run.work, graph.subscribers
    ties, monthly = "node_ties", _monthly_model(run, model)
    if monthly:
        rows = monthly_ties(work.read(EDGES), monthly, run.settings)
        excluded = work.read("excluded_by_node").select("node")
        ties = "monthly_ties"
        work.write(ties, without_nodes(rows, excluded))
    measured, warnings = graph.node_measures(work, ties)
    found, position = Findings(warnings=warnings), everyone.by_row(measured)
    placed = work.to_driver("assignments_by_node", ["community"])
    labels = placed["community"].fill_null(UNPLACED).to_numpy()
    _, numbers, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    wanted = totals.columns_of(_totals_of_edges(run, scan.calendar.words))
    edges = pairs_by_row(work, EDGES, everyone.index, "calls", "calls_forward", *wanted)
    calls = sums.call_totals(edges, labels, everyone.columns["on_net"], everyone.is_excluded)
    groups = sums.circle_totals(circles.members, len(everyone))
    contacts = position["contacts"]
    inside = sums.inside_share(pairs_by_row(work, ties, everyone.index), labels)
    standing = roles.Standing(contacts, groups["circles_led"] > 0, inside)
    has_kinds = (circles.members.kinds != NO_KIND).any()
    columns: dict[str, Any] = {
        "node": everyone.nodes,
        "role": pa.array(roles.ROLES).take(_roles(run, graph, standing)),
        "contacts": contacts,
        **{name: calls[name] for name in ("called", "callers", "calls_made")},
        "calls_received": calls["calls"] - calls["calls_made"],
        **{
            f"minutes_{way}": _null_unless(
                run.log.has("duration"), calls[f"microseconds_{way}"] / MICROSECONDS_IN_MINUTE
            )
            for way in ("made", "received")
        },
        "reciprocity": ratio(2 * calls["mutual"], calls["called"] + calls["callers"]),
        "clustering": ratio(2 * position["triangles"], contacts * (contacts - 1)),
        **{name: position[name] for name in ("triangles", "core_number", "pagerank")},
        "neighbour_degree": ratio(position["neighbours_contacts"], contacts),
        "off_net_share": run.if_own_lines_known(ratio(calls["calls_off_net"], calls["calls"])),
        "outside_share": ratio(calls["calls_outside"], calls["calls"]),
        "community_size": np.where(labels != UNPLACED, sizes[numbers], 0),
        **{name: groups[name] for name in ("circles", "largest_circle")},
        **{f"{kind}_size": _null_unless(has_kinds, groups[f"{kind}_size"]) for kind in KINDS},
        "community": placed["community"],
        "on_net": run.if_own_lines_known(everyone.columns["on_net"]),
        "messages_sent": calls["messages_made"],
        "messages_received": calls["messages_received"],
        **_unanswered(run, everyone),
        **_rhythm(scan.calendar, calls),
    }
    is_marked = _marked_rows(run, everyone, found) if "marked" in run.listings else None
    if run.previous or run.period:
        columns |= changes_since_previous(run, everyone, monthly, calls["calls"])
    if is_marked is not None:
        near = influence(lambda: pairs_by_row(work, ties, everyone.index, "weight"), is_marked)
        columns["marked_contacts"] = near["marked_contacts"]
        columns["marked_circle_share"] = marked_circle_shares(circles.members, is_marked)
        columns["influence"] = near["influence"]
    table = pa.table(columns)
    run.write_with_ids("features", table)
    found.metrics["feature_moments"] = drift.moments(table, everyone.is_excluded, len(scan.days))
    if run.previous and (earlier := run.previous.manifest["metrics"].get("feature_moments")):
        found.warnings += drift.warnings(earlier, found.metrics["feature_moments"])
    elif run.previous and drift.has_older_features(run.previous.manifest):
        found.warnings.append(
            "The previous run has the features of callweave 0.2.0. Roles and the columns of "
            "circles are now measured otherwise, so retrain any model that uses them."
        )
    return found


def _monthly_model(run: Context, model: TieModel) -> dict[str, float] | None:
    """Return the rule that chooses the ties to measure, or None if they are those of `ties`."""
    is_wanted = (run.settings.features.ties, run.settings.ties.weight) == ("monthly", "probability")
    return model.monthly if is_wanted and run.period and run.previous else None


def _unanswered(run: Context, everyone: Subscribers) -> dict[str, pa.Array]:
    """Count each row's unanswered calls, also with numbers that are in no edge."""
    missed, columns = RowSums(len(everyone) + 1), totals.columns_of([MISSED])
    is_excluded = np.append(everyone.is_excluded, False)  # The last row is for those numbers.
    for part in filter(run.work.has, [EDGES, UNANSWERED_PAIRS]):
        for pairs in pairs_by_row(run.work, part, everyone.index, *columns):
            kept = np.flatnonzero(sum(pairs[name] for name in columns))
            pairs = {name: column[kept] for name, column in pairs.items()}
            for arcs in sums.counted_arcs([pairs], is_excluded):
                missed.add(arcs["u"], **sums.each_way(arcs, MISSED.name))
    can_tell = any(map(run.log.has, ("duration", "status", "direction")))
    names = "unanswered_made", "unanswered_received"
    return {name: _null_unless(can_tell, missed[name][:-1]) for name in names}


def _rhythm(calendar: Calendar, calls: RowSums) -> dict[str, Any]:
    """Return the columns that say when each row calls, and how evenly among its contacts."""
    has_dates, timed = len(calendar.days) > 0, calls["timed"]
    days = np.bitwise_count([calls[name] for name in calendar.columns]).sum(0, np.int64)
    at_night = calls["calls_at_night"]
    span = (calls["last"] - calls["first"]) * (timed > 0)
    # Dates without times all fall on one hour, which in any zone is on a quarter of one.
    has_hours = 0 < at_night.sum() < timed.sum() or np.any(calls["last"] % (SECONDS_IN_HOUR // 4))
    return {
        "active_days": _null_unless(has_dates and calendar.is_exact, days),
        "night_share": _null_unless(has_hours, ratio(at_night, timed)),
        "contact_entropy": sums.entropy_of_contacts(calls),
        "hours_between": pa.array(ratio(span / SECONDS_IN_HOUR, timed - 1), mask=timed < 2),
    }


def _roles(run: Context, graph: Graph, standing: roles.Standing) -> NDArray:
    """Return each row's position in `ROLES`, by the rule that the settings name."""
    if run.settings.features.roles == "simple":
        return roles.simple_roles(standing)
    everyone, ties = graph.subscribers, RowSums(len(graph.subscribers))
    for arcs in from_both_ends(graph.tie_batches()):
        ties.add(arcs["u"], ties=1)
    previous = np.full(len(everyone), roles.UNKNOWN)
    if run.previous and run.inherits("features"):
        rows = run.work.collect("earlier_roles", run.earlier("features").select("node", "role"))
        numbers = pc.index_in(rows["role"], pa.array(roles.ROLES)).to_numpy()
        previous = everyone.spread(rows["node"], numbers, roles.UNKNOWN)
    return roles.lasting_roles(standing, ties["ties"], previous)


def _null_unless(is_known: Any, column: NDArray) -> pa.Array:
    return pa.array(column, mask=np.full(len(column), not is_known))


def _marked_rows(run: Context, everyone: Subscribers, found: Findings) -> NDArray[np.bool_]:
    """Store the nodes of --marked as `marks`, mark their rows, and add their counts to `found`.

    A warning is added if the list is empty, has ids that are not in the log, or is implausibly
    long.
    """
    marks = run.work.collect(
        "marks", as_nodes(run.listings["marked"].ids, run.settings.seed).distinct()
    )
    is_marked = everyone.spread(marks["node"], np.ones(len(marks), bool), False)
    n_marked, n_in_log = len(marks), int(is_marked.sum())
    found.metrics |= {"marked": n_marked, "marked_not_in_log": n_marked - n_in_log}
    if not n_marked:
        found.warnings.append("--marked lists no id, so nobody has a marked contact.")
    elif n_in_log < n_marked:
        found.warnings.append(
            f"{n_marked - n_in_log:,} of the {n_marked:,} ids in --marked are not in the calls, "
            "which is a likely cause of low marked_contacts and influence. They may have left "
            "before the period, or be spelled differently: --set numbers.region=ES, for example, "
            "merges spellings."
            + (" marked_contacts_lost counts those of the previous run." if run.previous else "")
        )
    if n_in_log > MAX_MARKED_SHARE * len(everyone):
        found.warnings.append(
            f"{n_in_log / len(everyone):.0%} of the ids are marked. Every row of "
            "--marked counts, whatever its other columns say, so list only those of interest."
        )
    return is_marked
