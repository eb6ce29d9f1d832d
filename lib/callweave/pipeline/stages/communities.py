"""The stage that puts everyone back: `assignments`, and `communities` with their measures."""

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
from callweave.pipeline.stages.changes import changes, earlier_places
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.inheritance import first_unused
from callweave.pipeline.stages.make_up import with_attributes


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
    work = run.work
    paths, members = _with_small_components(run)
    placed = _with_status(members, _attached(run, members))
    sizes = work.collect("sizes", assignments.community_sizes(_with_on_net(run, placed)))
    sizes = sizes.sort_by("community")
    links = work.collect("draft_links", assignments.community_graph(run.ties(), members))
    links = links.sort_by([("a", "ascending"), ("b", "ascending")])  # sums need a fixed order
    size, attached = sizes["size"].to_numpy(), sizes["attached"].to_numpy()
    graph = CommunityGraph(size - attached, *(links[c].to_numpy() for c in links.column_names))

    # Attached members count towards size, so only now is it known which community is largest.
    order = np.argsort(-size, kind="stable")
    changed = changes(run, placed, order, size[order], graph.sizes[order])
    ids = changed.ids
    table = pa.table(
        {"path": paths, "size": size, "attached": attached} | community_measures(graph)
    )
    table = table.take(order).add_column(0, "community", pa.array(ids))
    for name, column in changed.turnover.items():
        table = table.append_column(name, column)
    table = table.append_column("on_net", sizes["on_net"].take(order))
    table = table.append_column("levels", levels.of_communities(run, order, ids))
    _write_assignments(run, members, table, order)
    work.from_driver("community_links", _links_by_id(links, ids[np.argsort(order)]))

    metrics: dict[str, Any] = {
        "communities": len(order),
        "clustered": int(graph.sizes.sum()),
        "attached": int(attached.sum()),
        "unplaced": run.metric("subscribers") - run.metric("excluded") - int(size.sum()),
    }
    if "subscribers" in run.listings:
        own, own_attached = (pc.sum(sizes[n]).as_py() or 0 for n in ("on_net", "on_net_attached"))
        metrics |= {"on_net_clustered": own - own_attached, "on_net_attached": own_attached}
    found = Findings(
        ["assignments", "communities", "community_links", *changed.tables],
        metrics | partition_measures(graph) | changed.metrics,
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
    """`table` is `communities`, and `drafts` has the number that `members` use for each row."""
    work = run.work
    inner, cut, size = (table[name].to_numpy() for name in ("internal_ties", "cut_ties", "size"))
    names = pa.table(
        {name: table[name] for name in ("community", "path", "levels")}
        | {"draft": drafts, "share": size / size.sum(), "inside": inner / (inner + cut / 2)}
    )
    placed = _with_status(assignments.standings(run.ties(), members), work.read("attached"))
    named = placed.withColumnRenamed("community", "draft").join(
        work.from_driver("names", names), "draft", "inner"
    )
    named = levels.with_levels_and_confidence(run, named)
    nodes, excluded, small = map(work.read, ("nodes", "excluded", "small"))
    earlier = earlier_places(run) if run.previous else None
    work.write("assignments", assignments.everyone(nodes, named, excluded, small, earlier))


def _links_by_id(links: pa.Table, ids: np.ndarray) -> pa.Table:
    links = links.filter(pc.not_equal(links["a"], links["b"]))
    a, b = np.sort([ids[links["a"].to_numpy()], ids[links["b"].to_numpy()]], axis=0)
    amounts = {name: links[name] for name in ("ties", "weight")}
    return pa.table({"community_a": a, "community_b": b} | amounts)


def _with_small_components(run: Context) -> tuple[pa.Array, DataFrame]:
    """Each community's path, and each tied node's community."""
    paths = run.work.to_driver("paths")["path"].to_pylist()
    small = assignments.numbered_components(run.work.read("small"), first=len(paths))
    members = run.work.read("labels")
    if run.small_communities:
        members = run.work.write("members", members.unionByName(small))
    roots = 1 + max((path[0] for path in paths), default=-1)
    paths += [[roots + number] for number in range(run.small_communities)]
    return pa.array(paths, pa.list_(pa.int32())), members


def _attached(run: Context, members: DataFrame) -> DataFrame:
    """The `node` and `community` of everyone who was not clustered but can be placed."""
    work = run.work
    untied = (
        work.read("nodes")
        .join(members, "node", "left_anti")
        .join(work.read("excluded"), "id", "left_anti")
    )
    edges = with_nodes(work.read("edges"), run.settings.seed)
    units = untied.join(work.read("small"), "node", "left")
    units = work.write(
        "untied", units.select("node", F.coalesce("component", "node").alias("unit"))
    )
    return work.write("attached", assignments.attachments(edges, units, members))


def _with_on_net(run: Context, placed: DataFrame) -> DataFrame:
    if "subscribers" not in run.listings:
        return placed.withColumn("on_net", F.lit(None).cast("boolean"))
    return placed.join(run.work.read("nodes").select("node", "on_net"), "node", "inner")


def _with_status(members: DataFrame, attached: DataFrame) -> DataFrame:
    return members.withColumn("status", F.lit("clustered")).unionByName(
        attached.withColumn("status", F.lit("attached")), allowMissingColumns=True
    )
