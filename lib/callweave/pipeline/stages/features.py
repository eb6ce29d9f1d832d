"""The stage that writes `features`: a row of network measures for each id."""

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.graph import centrality, influence
from callweave.graph.exclusion import drop_excluded
from callweave.graph.features import call_totals, circle_totals, ratio, role, tie_changes
from callweave.graph.nodes import both_ways, node_of, with_nodes
from callweave.linalg.threads import using_threads
from callweave.methods.centrality import node_measures
from callweave.methods.circles.hours import KINDS
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context

MICROSECONDS_IN_MINUTE = 60_000_000
# Warn if more than this share of the ids is marked. The file is then probably a table of everyone,
# with a column of labels.
MAX_MARKED_SHARE = 0.2
CHANGES = ("contacts_lost", "contacts_gained", "contacts_silent")


@stage(
    "features",
    "Measuring every subscriber",
    reads=[
        "assignments",
        "communities",
        "circle_members",
        "traffic",
        "node_ties",
        "ties",
        "nodes",
        "excluded",
    ],
    writes=["features"],
)
def features(run: Context) -> Findings:
    """Write `features`, with measures of each id's calls, contacts, circles and community.

    Further columns describe the change since the previous run, and the proximity to marked ids.
    """
    work, found = run.work, Findings(tables=["features"])
    everyone = work.read("assignments").withColumn("node", node_of("id", run.settings.seed))
    sizes = work.read("communities").select("community", F.col("size").alias("community_size"))
    parts = [
        _graph_measures(run, found),
        call_totals(work.read("traffic"), everyone.where(F.col("status") != "excluded")),
        circle_totals(work.read("circle_members")),
    ]
    marks = _marked_nodes(run, found) if "marked" in run.listings else None
    parts += [] if marks is None else _proximity_to_marked(marks, run)
    parts += _changes_since_previous(run, marks)
    rows = everyone.select("id", "node", "community", "inside_share").join(
        sizes, "community", "left"
    )
    for part in parts:
        rows = rows.join(part, "node", "left")
    # A node that is missing from one of the joined tables has 0 of whatever that table counts.
    counted = (name for name in rows.columns if name not in everyone.columns)
    rows = rows.withColumns({name: F.coalesce(name, F.lit(0)) for name in counted})
    columns = _base_columns(run) | _change_columns(run) | _marked_columns(run)
    named = (column.alias(name) for name, column in columns.items())
    work.write_sorted("features", rows.select("id", *named), "id")
    return found


def _base_columns(run: Context) -> dict[str, Column]:
    """Return, by name, the expressions for the columns that `features` has in every run.

    A column is null if the run lacks what it needs, such as durations for the minutes.
    """
    contacts, calls, made = F.col("contacts"), F.col("calls"), F.col("calls_made")
    has_durations, has_kinds = run.log.has("duration"), any(run.metric("circle_kinds").values())
    minutes = {
        "minutes_made": F.col("microseconds_made"),
        "minutes_received": F.col("microseconds") - F.col("microseconds_made"),
    }
    return {
        "role": role(),
        **_columns_by_name("contacts", "called", "callers", "calls_made"),
        "calls_received": calls - made,
        **{n: _null_unless(has_durations, c / MICROSECONDS_IN_MINUTE) for n, c in minutes.items()},
        "reciprocity": ratio(2 * F.col("mutual"), F.col("called") + F.col("callers")),
        "clustering": ratio(2 * F.col("triangles"), contacts * (contacts - 1)),
        **_columns_by_name("triangles", "core_number", "pagerank"),
        "neighbour_degree": ratio("neighbours_contacts", contacts),
        "off_net_share": _null_unless("subscribers" in run.listings, ratio("calls_off_net", calls)),
        "outside_share": ratio("calls_outside", calls),
        **_columns_by_name("community_size", "circles", "largest_circle"),
        **{
            f"{kind}_size": _null_unless(has_kinds, F.col(f"{kind}_size"), kind="long")
            for kind in KINDS
        },
    }


def _change_columns(run: Context) -> dict[str, Column]:
    """Return, by name, the expressions for the features that compare with the previous run.

    They are null in the first month of a series, so that every month has the same columns. A run
    that is in no series and has no previous run does not have them.
    """
    if not (run.previous or run.period):
        return {}
    names = [*CHANGES, *["marked_contacts_lost"] * ("marked" in run.listings)]
    changes = _columns_by_name(*names) | {"calls_change": F.col("calls") - F.col("earlier_calls")}
    return {
        name: _null_unless(bool(run.previous), column, kind="long")
        for name, column in changes.items()
    }


def _marked_columns(run: Context) -> dict[str, Column]:
    """Return, by name, the features on closeness to the ids in --marked, if that is given."""
    names = "marked_contacts", "marked_circle_share", "influence"
    return _columns_by_name(*names) if "marked" in run.listings else {}


def _columns_by_name(*names: str) -> dict[str, Column]:
    """Map each name to the column of that name, for features that are copied unchanged."""
    return {name: F.col(name) for name in names}


def _null_unless(is_known: bool, column: Column, kind: str = "double") -> Column:
    """Return the column if `is_known`, and otherwise a null of the SQL type `kind`."""
    return column if is_known else F.lit(None).cast(kind)


def _graph_measures(run: Context, found: Findings) -> DataFrame:
    """Return each `node`'s structural measures, such as its triangles, core number and PageRank.

    They are computed on the driver, or on the engine if the matrix is over budget. There the core
    numbers may not converge, which adds a warning to `found`.
    """
    if not run.metric("coarsened_to_gb"):
        with using_threads(run.settings.driver.threads):
            columns = node_measures(run.whole_matrix.weights)
        return run.work.from_driver(
            "measures", pa.table({"node": run.whole_matrix.nodes} | columns)
        )
    rows, has_converged = centrality.node_measures(run.work.read("node_ties"), run.work)
    if not has_converged:
        found.warnings.append(
            f"Core numbers were still falling after {centrality.MAX_CORE_ROUNDS} rounds on the "
            "engine, so some in `features` are too high. For exact ones, raise driver.memory_gb."
        )
    return run.work.write("measures", rows)


def _marked_nodes(run: Context, found: Findings) -> DataFrame:
    """Return the distinct `node` of each id in --marked, and add their counts to `found`.

    A warning is added if the list is empty, has ids that are not in the log, or is implausibly
    long.
    """
    marked_nodes = run.listings["marked"].ids.select(node_of("id", run.settings.seed).alias("node"))
    marks = run.work.write("marks", marked_nodes.distinct())
    n_marked, n_in_log = (
        marks.count(),
        marks.join(run.work.read("nodes"), "node", "left_semi").count(),
    )
    found.metrics |= {"marked": n_marked, "marked_not_in_log": n_marked - n_in_log}
    if not n_marked:
        found.warnings.append("--marked lists no id, so nobody has a marked contact.")
    elif n_in_log < n_marked:
        found.warnings.append(
            f"{n_marked - n_in_log:,} of the {n_marked:,} ids in --marked are not in the calls, "
            "which is a likely cause of low marked_contacts and influence. They may have left "
            "before the period, or be spelled differently: --set numbers.region=ES, for example, "
            "merges spellings."
            + " marked_contacts_lost counts those of the previous run."
            * bool(run.previous)
        )
    if n_in_log > MAX_MARKED_SHARE * run.metric("subscribers"):
        found.warnings.append(
            f"{n_in_log / run.metric('subscribers'):.0%} of the ids are marked. Every row of "
            "--marked counts, whatever its other columns say, so list only those of interest."
        )
    return marks


def _proximity_to_marked(marks: DataFrame, run: Context) -> list[DataFrame]:
    """Return two tables that measure how close each `node` is to the marked nodes, such as leavers.

    The first has `marked_contacts` and `influence`, and the second `marked_circle_share`.
    """
    node_ties = run.work.read("node_ties")
    [(heaviest,)] = node_ties.agg(F.max("weight")).collect()
    arcs, sums = influence.marked_neighbourhoods(node_ties, marks, max_weight=heaviest or 1.0)
    return [
        influence.influence(arcs, run.work.write("marked_sums", sums)),
        influence.marked_circle_shares(run.work.read("circle_members"), marks),
    ]


def _changes_since_previous(run: Context, marks: DataFrame | None) -> list[DataFrame]:
    """Return two tables by `node` that compare with the previous run, or none if there is none.

    The first counts the contacts that were lost, gained or silent. If `marks` gives the nodes of
    --marked, it also counts the lost contacts that are marked. The second has `earlier_calls`, the
    node's calls in the previous run.
    """
    if not run.previous:
        return []
    tables, seed = run.previous.tables, run.settings.seed
    # Drop the numbers that either run excludes, or a newly excluded one would seem to have left.
    excluded = tables.read("excluded").select("id").union(run.work.read("excluded").select("id"))
    ties, edges = (
        with_nodes(drop_excluded(tables.read(name), excluded), seed) for name in ("ties", "edges")
    )
    by_node = both_ways(edges, "u", "v", "calls").groupBy(F.col("this").alias("node"))
    return [
        tie_changes(ties, run.ties(), marks),
        by_node.agg(F.sum("calls").alias("earlier_calls")),
    ]
