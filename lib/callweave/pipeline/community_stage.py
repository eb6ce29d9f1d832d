"""The stage that puts everyone back: `assignments`, and `communities` with their measures."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.graph import assignments
from callweave.graph.nodes import with_nodes
from callweave.measures.agreement import community_agreement, partition_agreement
from callweave.measures.partition import CommunityGraph, community_measures, partition_measures
from callweave.pipeline.context import Context
from callweave.pipeline.manifest import Findings


def communities(run: Context) -> Findings:
    work = run.work
    paths, members = _with_small_components(run)
    placed = _with_attached(run, members)
    sizes = work.collect("sizes", assignments.community_sizes(placed)).sort_by("community")
    links = work.collect("community_links", assignments.community_graph(run.ties(), members))
    links = links.sort_by([("a", "ascending"), ("b", "ascending")])  # sums need a fixed order
    size, attached = sizes["size"].to_numpy(), sizes["attached"].to_numpy()
    graph = CommunityGraph(size - attached, *(links[c].to_numpy() for c in links.column_names))

    # Attached members count towards size, so only now is it known which community is largest.
    order = np.argsort(-size, kind="stable")
    table = pa.table(
        {"path": paths, "size": size, "attached": attached} | community_measures(graph)
    )
    table = table.take(order).add_column(0, "community", pa.array(np.arange(len(order))))
    names = table.select(["community", "path"]).append_column("draft", pa.array(order))
    named = placed.withColumnRenamed("community", "draft").join(
        work.from_driver("names", names), "draft"
    )
    work.write(
        "assignments", assignments.everyone(work.read("nodes"), named, work.read("excluded"))
    )

    metrics: dict[str, Any] = {
        "communities": len(order),
        "clustered": int(graph.sizes.sum()),
        "attached": int(attached.sum()),
        "unplaced": run.metric("subscribers") - run.metric("excluded") - int(size.sum()),
    }
    found = Findings(["assignments", "communities"], metrics | partition_measures(graph))
    if "attributes" in run.listings:
        table = _with_agreement(run, table, found)
    work.from_driver("communities", table)
    return found


def _with_small_components(run: Context) -> tuple[pa.Array, DataFrame]:
    """Each community's path, and each tied node's community."""
    paths = run.work.to_driver("paths")["path"].to_pylist()
    small = assignments.numbered_components(run.work.read("small"), first=len(paths))
    members = run.work.read("labels")
    if run.metric("small_components"):
        members = run.work.write("members", members.unionByName(small))
    roots = 1 + max((path[0] for path in paths), default=-1)
    paths += [[roots + number] for number in range(run.metric("small_components"))]
    return pa.array(paths, pa.list_(pa.int32())), members


def _with_attached(run: Context, members: DataFrame) -> DataFrame:
    """The `node`, `community` and `status` of everyone who can be placed."""
    work = run.work
    untied = (
        work.read("nodes")
        .join(members, "node", "left_anti")
        .join(work.read("excluded"), "id", "left_anti")
    )
    edges = with_nodes(work.read("edges"), run.settings.seed)
    attached = assignments.attachments(edges, work.write("untied", untied.select("node")), members)
    attached = work.write("attached", attached).withColumn("status", F.lit("attached"))
    return members.withColumn("status", F.lit("clustered")).unionByName(attached)


def _with_agreement(run: Context, table: pa.Table, found: Findings) -> pa.Table:
    """Add each attribute's measures to the table and to the findings."""
    names, categories = run.categories
    cells = assignments.contingency(run.work.read("assignments"), categories)
    collected = run.work.collect("contingency", cells)
    found.metrics["attributes"] = {}
    if not names:
        found.warnings.append("No column of the attributes is categorical, so none was measured.")
    for name in names:
        own = collected.filter(pc.equal(collected["attribute"], name))
        if own.num_rows == 0:
            found.warnings.append(
                f"No member of a community has a value for {name}. "
                "Are the ids spelled alike in the attributes and the calls?"
            )
            continue
        values, columns = np.unique(own["value"].to_numpy(), return_inverse=True)
        cells_at = own["community"].to_numpy(), columns
        counts = csr_array((own["count"].to_numpy(), cells_at), (table.num_rows, len(values)))
        found.metrics["attributes"][name] = partition_agreement(counts) | {
            "known": int(counts.sum())
        }
        for measure, each in community_agreement(counts).items():
            table = table.append_column(f"{measure}_{name}", pa.array(each, from_pandas=True))
    return table
