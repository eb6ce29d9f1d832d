"""The stage that extends the clustering to every subscriber, and measures the communities.

Until their sizes are known and they are matched with the previous run's, communities go by draft
numbers: their labels from the clustering, followed by numbers for the small components.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.graph import assignments
from callweave.graph.nodes import with_nodes
from callweave.measures.partition import CommunityGraph, community_measures, partition_measures
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import levels
from callweave.pipeline.stages.attributes import with_attributes
from callweave.pipeline.stages.changes import match_with_previous, previous_communities
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.inheritance import first_unused


@stage(
    "assignments",
    "Placing every subscriber",
    reads=["labels", "paths", "beliefs", "small", "edges", "ties", "nodes", "excluded"],
    writes=[
        "assignments",
        "communities",
        "community_links",
        "community_attributes",
        "lineage",
        "flows",
    ],
)
def communities(run: Context) -> Findings:
    """Place every subscriber, give the communities their ids, and write the tables about them.

    Subscribers who were not clustered are attached to the community that they have the most calls
    with. The stage writes `assignments`, `communities` and `community_links`; with a previous run
    also `lineage` and `flows`; and with attributes also `community_attributes`. Until a community
    has its id, it goes by a temporary label, its draft number.
    """
    work = run.work
    paths, members = _with_small_components(run)
    placed = _with_status(members, _attach_unclustered(run, members))
    sizes = work.collect("sizes", assignments.community_sizes(_with_on_net(run, placed)))
    sizes = sizes.sort_by("community")
    between = work.collect("draft_links", assignments.community_graph(run.ties(), members))
    # Floating-point sums are reproducible only if their terms come in a fixed order.
    between = between.sort_by([("a", "ascending"), ("b", "ascending")])
    size, attached = sizes["size"].to_numpy(), sizes["attached"].to_numpy()
    graph = CommunityGraph(size - attached, *(between[c].to_numpy() for c in between.column_names))

    # Attached members count towards size, so the communities cannot be ranked any earlier.
    order = np.argsort(-size, kind="stable")
    changed = match_with_previous(run, placed, order, size[order], graph.sizes[order])
    ids = changed.ids
    table = pa.table(
        {"path": paths, "size": size, "attached": attached} | community_measures(graph)
    )
    table = table.take(order).add_column(0, "community", pa.array(ids))
    for name, column in changed.turnover.items():
        table = table.append_column(name, column)
    table = table.append_column("on_net", sizes["on_net"].take(order))
    table = table.append_column("levels", levels.community_levels(run, order, ids))
    _write_assignments(run, members, table, order)
    # `argsort` inverts the permutation, which lists the ids by draft number instead of by size.
    work.from_driver("community_links", _community_links_table(between, ids[np.argsort(order)]))

    metrics: dict[str, Any] = {
        "communities": len(order),
        "clustered": int(graph.sizes.sum()),
        "attached": int(attached.sum()),
        "unplaced": run.metric("subscribers") - run.metric("excluded") - int(size.sum()),
    }
    if "subscribers" in run.listings:
        on_net, on_net_attached = (
            pc.sum(sizes[n]).as_py() or 0 for n in ("on_net", "on_net_attached")
        )
        metrics |= {
            "on_net_clustered": on_net - on_net_attached,
            "on_net_attached": on_net_attached,
        }
    found = Findings(
        tables=["assignments", "communities", "community_links", *changed.tables],
        metrics=metrics | partition_measures(graph) | changed.metrics,
        warnings=changed.warnings,
        next_ids={"community": first_unused(ids, run.first_ids["community"])},
    )
    for name, rows in changed.tables.items():
        work.from_driver(name, rows)
    if "attributes" in run.listings:
        table = with_attributes(run, table, found)
    work.from_driver("communities", table)
    return found


def _write_assignments(
    run: Context, members: DataFrame, table: pa.Table, drafts: np.ndarray
) -> None:
    """Write `assignments`, which has a row for every id, with its community and status.

    Args:
        run: The run's context.
        members: Each clustered `node` and its `community`. The community is given by its draft
            number, the temporary label that it had before it got an id.
        table: The `communities` table.
        drafts: The draft number of each row of `table`.
    """
    work = run.work
    inner, cut, size = (table[name].to_numpy() for name in ("internal_ties", "cut_ties", "size"))
    # `share` and `inside` serve to estimate the confidence of attached members. A cut tie has only
    # one of its ends in the community, so it counts as half.
    by_community = pa.table(
        {name: table[name] for name in ("community", "path", "levels")}
        | {"draft": drafts, "share": size / size.sum(), "inside": inner / (inner + cut / 2)}
    )
    placed = _with_status(assignments.rank_members(run.ties(), members), work.read("attached"))
    member_rows = placed.withColumnRenamed("community", "draft").join(
        work.from_driver("names", by_community), "draft", "inner"
    )
    member_rows = levels.with_levels_and_confidence(run, member_rows)
    nodes, excluded, small = map(work.read, ("nodes", "excluded", "small"))
    previous = previous_communities(run) if run.previous else None
    work.write(
        "assignments", assignments.build_assignments(nodes, member_rows, excluded, small, previous)
    )


def _community_links_table(pairs: pa.Table, ids: np.ndarray) -> pa.Table:
    """Return the `community_links` table: the ties and weight between each two communities.

    `pairs` has the `ties` and `weight` between communities `a` and `b`, which are given by their
    temporary labels. `ids` has the id for each label. In the result, the smaller id comes first.
    """
    pairs = pairs.filter(pc.not_equal(pairs["a"], pairs["b"]))
    a, b = np.sort([ids[pairs["a"].to_numpy()], ids[pairs["b"].to_numpy()]], axis=0)
    amounts = {name: pairs[name] for name in ("ties", "weight")}
    return pa.table({"community_a": a, "community_b": b} | amounts)


def _with_small_components(run: Context) -> tuple[pa.Array, DataFrame]:
    """Add the small components that count as communities to the result of the clustering.

    Returns:
        Each community's path in the hierarchy, where a small component is a root of its own; and
        each clustered `node` with its `community`, as a temporary label that indexes the paths.
    """
    paths = run.work.to_driver("paths")["path"].to_pylist()
    small = assignments.components_as_communities(run.work.read("small"), first=len(paths))
    members = run.work.read("labels")
    if run.n_small_communities:
        members = run.work.write("members", members.unionByName(small))
    first_free_root = 1 + max((path[0] for path in paths), default=-1)
    paths += [[first_free_root + number] for number in range(run.n_small_communities)]
    return pa.array(paths, pa.list_(pa.int32())), members


def _attach_unclustered(run: Context, members: DataFrame) -> DataFrame:
    """Place each unclustered node in the community that it has the most calls with.

    The nodes of a small component are placed together, as one unit. Excluded numbers, and those
    with no call to anyone in `members`, are left out. Write and return `node` and `community`.
    """
    work = run.work
    untied = (
        work.read("nodes")
        .join(members, "node", "left_anti")
        .join(work.read("excluded"), "id", "left_anti")
    )
    edges = with_nodes(work.read("edges"), run.settings.seed)
    # A node outside the small components is a unit by itself.
    units = untied.join(work.read("small"), "node", "left")
    units = work.write(
        "untied", units.select("node", F.coalesce("component", "node").alias("unit"))
    )
    return work.write("attached", assignments.attach_untied(edges, units, members))


def _with_on_net(run: Context, placed: DataFrame) -> DataFrame:
    """Add `on_net`: whether each `node` is the operator's own. It is null without --subscribers."""
    if "subscribers" not in run.listings:
        return placed.withColumn("on_net", F.lit(None).cast("boolean"))
    return placed.join(run.work.read("nodes").select("node", "on_net"), "node", "inner")


def _with_status(members: DataFrame, attached: DataFrame) -> DataFrame:
    """Stack the clustered members and those attached later, with a `status` that says which."""
    return members.withColumn("status", F.lit("clustered")).unionByName(
        attached.withColumn("status", F.lit("attached")), allowMissingColumns=True
    )
