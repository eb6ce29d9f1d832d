"""The stage that writes `features`: a row of network measures for each id."""

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.graph import centrality, influence
from callweave.graph.exclusion import without
from callweave.graph.features import call_totals, circle_totals, ratio, role, tie_changes
from callweave.graph.nodes import both_ways, node_of, with_nodes
from callweave.linalg.threads import using_threads
from callweave.methods.centrality import node_measures
from callweave.methods.circles.hours import KINDS
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context

MICROSECONDS_IN_MINUTE = 60_000_000
MOST_MARKED = 0.2  # of the ids; more is probably a table of everyone, with a column of labels
CHANGES = ("contacts_lost", "contacts_gained", "contacts_silent")


@stage(
    "features",
    "Measuring every subscriber",
    reads=[
        "assignments",
        "communities",
        "circle_members",
        "traffic",
        "links",
        "ties",
        "nodes",
        "excluded",
    ],
    writes=["features"],
)
def features(run: Context) -> Findings:
    work, found = run.work, Findings(["features"])
    everyone = work.read("assignments").withColumn("node", node_of("id", run.settings.seed))
    sizes = work.read("communities").select("community", F.col("size").alias("community_size"))
    parts = [
        _graph_measures(run, found),
        call_totals(work.read("traffic"), everyone.where(F.col("status") != "excluded")),
        circle_totals(work.read("circle_members")),
    ]
    marks = _marks(run, found) if "marked" in run.listings else None
    parts += [] if marks is None else _nearness_to(marks, run)
    parts += _since_previous(run, marks)
    rows = everyone.select("id", "node", "community", "inside_share").join(
        sizes, "community", "left"
    )
    for part in parts:
        rows = rows.join(part, "node", "left")
    # Someone who is absent from a part has none of what it counts.
    counted = (name for name in rows.columns if name not in everyone.columns)
    rows = rows.withColumns({name: F.coalesce(name, F.lit(0)) for name in counted})
    columns = _columns(run) | _columns_of_change(run) | _columns_of_marks(run)
    named = (column.alias(name) for name, column in columns.items())
    work.write_sorted("features", rows.select("id", *named), "id")
    return found


def _columns(run: Context) -> dict[str, Column]:
    contacts, calls, made = F.col("contacts"), F.col("calls"), F.col("calls_made")
    has_durations, has_kinds = run.log.has("duration"), any(run.metric("circle_kinds").values())
    minutes = {
        "minutes_made": F.col("microseconds_made"),
        "minutes_received": F.col("microseconds") - F.col("microseconds_made"),
    }
    return {
        "role": role(),
        **_plain("contacts", "called", "callers", "calls_made"),
        "calls_received": calls - made,
        **{n: _known_if(has_durations, c / MICROSECONDS_IN_MINUTE) for n, c in minutes.items()},
        "reciprocity": ratio(2 * F.col("mutual"), F.col("called") + F.col("callers")),
        "clustering": ratio(2 * F.col("triangles"), contacts * (contacts - 1)),
        **_plain("triangles", "core_number", "pagerank"),
        "neighbour_degree": ratio("neighbours_contacts", contacts),
        "off_net_share": _known_if("subscribers" in run.listings, ratio("calls_off_net", calls)),
        "outside_share": ratio("calls_outside", calls),
        **_plain("community_size", "circles", "largest_circle"),
        **{f"{kind}_size": _known_if(has_kinds, F.col(f"{kind}_size"), "long") for kind in KINDS},
    }


def _columns_of_change(run: Context) -> dict[str, Column]:
    """They are null in the first month of a series, so that every month has the same columns."""
    if not (run.previous or run.period):
        return {}
    names = [*CHANGES, *["marked_contacts_lost"] * ("marked" in run.listings)]
    changes = _plain(*names) | {"calls_change": F.col("calls") - F.col("earlier_calls")}
    return {name: _known_if(bool(run.previous), column, "long") for name, column in changes.items()}


def _columns_of_marks(run: Context) -> dict[str, Column]:
    names = "marked_contacts", "marked_circle_share", "influence"
    return _plain(*names) if "marked" in run.listings else {}


def _plain(*names: str) -> dict[str, Column]:
    return {name: F.col(name) for name in names}


def _known_if(is_known: bool, column: Column, kind: str = "double") -> Column:
    return column if is_known else F.lit(None).cast(kind)


def _graph_measures(run: Context, found: Findings) -> DataFrame:
    if not run.metric("coarsened_to_gb"):
        with using_threads(run.settings.driver.threads):
            columns = node_measures(run.whole_matrix.weights)
        return run.work.from_driver(
            "measures", pa.table({"node": run.whole_matrix.nodes} | columns)
        )
    rows, are_settled = centrality.node_measures(run.work.read("links"), run.work)
    if not are_settled:
        found.warnings.append(
            f"Core numbers were still falling after {centrality.MOST_CORE_ROUNDS} rounds on the "
            "engine, so some in `features` are too high. For exact ones, raise driver.memory_gb."
        )
    return run.work.write("measures", rows)


def _marks(run: Context, found: Findings) -> DataFrame:
    """Return the `node` of each marked id, and count those that are not in the log."""
    listed = run.listings["marked"].ids.select(node_of("id", run.settings.seed).alias("node"))
    marks = run.work.write("marks", listed.distinct())
    count, present = marks.count(), marks.join(run.work.read("nodes"), "node", "left_semi").count()
    found.metrics |= {"marked": count, "marked_not_in_log": count - present}
    if not count:
        found.warnings.append("--marked lists no id, so nobody has a marked contact.")
    elif present < count:
        found.warnings.append(
            f"{count - present:,} of the {count:,} ids in --marked are not in the calls, which is "
            "a likely cause of low marked_contacts and influence. They may have left before the "
            "period, or be spelled differently: --set numbers.region=ES, for example, merges "
            "spellings."
            + " marked_contacts_lost counts those of the previous run."
            * bool(run.previous)
        )
    if present > MOST_MARKED * run.metric("subscribers"):
        found.warnings.append(
            f"{present / run.metric('subscribers'):.0%} of the ids are marked. Every row of "
            "--marked counts, whatever its other columns say, so list only those of interest."
        )
    return marks


def _nearness_to(marks: DataFrame, run: Context) -> list[DataFrame]:
    links = run.work.read("links")
    [(heaviest,)] = links.agg(F.max("weight")).collect()
    arcs, sums = influence.marked_neighbourhoods(links, marks, heaviest or 1.0)
    return [
        influence.influence(arcs, run.work.write("marked_sums", sums)),
        influence.marked_circle_shares(run.work.read("circle_members"), marks),
    ]


def _since_previous(run: Context, marks: DataFrame | None) -> list[DataFrame]:
    if not run.previous:
        return []
    tables, seed = run.previous.tables, run.settings.seed
    # A number that is excluded only now must not look as if it had left.
    excluded = tables.read("excluded").select("id").union(run.work.read("excluded").select("id"))
    ties, edges = (
        with_nodes(without(tables.read(name), excluded), seed) for name in ("ties", "edges")
    )
    by_node = both_ways(edges, "u", "v", "calls").groupBy(F.col("this").alias("node"))
    return [
        tie_changes(ties, run.ties(), marks),
        by_node.agg(F.sum("calls").alias("earlier_calls")),
    ]
