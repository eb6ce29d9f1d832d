"""The stage that extends the clustering to every subscriber, and measures the communities.

Until their sizes are known and they are matched with the previous run's, communities go by draft
numbers: their labels from the clustering, followed by numbers for the small components.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from callweave.graph import assignments
from callweave.graph.batches import RowSums
from callweave.graph.exclusion import REASONS
from callweave.measures.partition import CommunityGraph, community_measures, partition_measures
from callweave.methods.labels import UNPLACED
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.attributes import with_attributes
from callweave.pipeline.stages.changes import match_with_previous
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.graph import Graph
from callweave.pipeline.stages.inheritance import first_unused
from callweave.pipeline.stages.places import community_places
from callweave.pipeline.stages.spectral import Partition
from callweave.pipeline.stages.ties import TieModel
from callweave.storage.registry import SUPPORT, TABLES

STATUSES = pa.array(["clustered", "attached", "excluded", "unplaced"])
# Why a subscriber has no community.
UNPLACED_REASONS = pa.array([*REASONS, "fragment", "no_clustered_contact"])


@stage(
    "assignments",
    "Placing every subscriber",
    reads=["nodes", "earlier_assignments", "homes"],
    writes=["assignments_by_node"],
    may_overlap=True,
)
def communities(run: Context, graph: Graph, partition: Partition, model: TieModel) -> Findings:
    """Place every subscriber, give the communities their ids, and write the tables about them.

    Subscribers who were not clustered are attached to the community that they have the most calls
    with. If only other methods asked for communities, just enough is kept for the next month.
    """
    work, everyone = run.work, graph.subscribers
    partition = _with_small_components(partition, graph)
    labels, count = partition.labels, len(partition.paths)
    units = np.where(graph.small == UNPLACED, np.arange(len(labels)), graph.small)
    units[(labels != UNPLACED) | everyone.is_excluded] = UNPLACED
    placed = assignments.attach_untied(everyone.edge_batches("calls"), units, labels)
    links, ties = assignments.measure_ties(graph.tie_batches("weight"), labels, count)
    size = np.bincount(placed[placed != UNPLACED], minlength=count)

    # Attached members count towards size, so the communities cannot be ranked any earlier.
    order = np.argsort(-size, kind="stable")
    changed = match_with_previous(run, everyone, placed, labels != UNPLACED, order)
    ids = changed.ids[np.argsort(order)]  # by draft number
    is_own = everyone.columns["on_net"] & (placed != UNPLACED)
    columns = (
        {"community": ids, "path": pa.array(partition.paths, pa.list_(pa.int32())), "size": size}
        | {"attached": size - links.sizes}
        | community_measures(links)
        | {name: column.take(np.argsort(order)) for name, column in changed.turnover.items()}
        | {"on_net": run.if_own_lines_known(np.bincount(placed[is_own], minlength=count))}
        | {"levels": _lists([*partition.coarser, ids])}
    )
    table = pa.table(columns)
    members = _assignments(graph, partition, placed, table, ties, model)
    more = {
        "previous": changed.previous,
        "moved": pc.not_equal(members["community"], changed.previous),
        "on_net": run.if_own_lines_known(everyone.columns["on_net"]),
    }
    members = pa.table(members | more).select(["node", *TABLES["assignments"].columns[1:]])
    table = table.take(order)
    found = Findings(next_ids={"community": first_unused(ids, run.first_ids["community"])})
    if "spectral" not in run.settings.methods:
        run.write_with_ids(
            f"{SUPPORT}/assignments", members.select(["node", "community", "status"])
        )
        work.from_driver(f"{SUPPORT}/communities", table.select(["community", "path"]))
        return replace(found, metrics={"has_support": True})

    run.write_with_ids("assignments", members)
    for name, rows in (changed.tables | {"community_links": _links_table(links, ids)}).items():
        work.from_driver(name, rows)
    clustered, n_placed = int(links.sizes.sum()), int(size.sum())
    found.metrics = {
        "communities": count,
        "clustered": clustered,
        "attached": n_placed - clustered,
        "unplaced": int(np.count_nonzero(~everyone.is_excluded)) - n_placed,
    }
    if "subscribers" in run.listings:
        own_clustered = int(np.count_nonzero(is_own & (labels != UNPLACED)))
        found.metrics["on_net_clustered"] = own_clustered
        found.metrics["on_net_attached"] = int(is_own.sum()) - own_clustered
    found.metrics |= partition_measures(links) | changed.metrics
    found.warnings += changed.warnings
    table = with_attributes(run, table, found, partition) if run.attributes else table
    for name, column in community_places(run, placed, count, found).items() if run.cells else ():
        if name not in table.column_names:  # Addresses among the attributes place them better.
            table = table.append_column(name, column.take(order))
    work.from_driver("communities", table)
    return found


def _with_small_components(partition: Partition, graph: Graph) -> Partition:
    """Add the small components that count as communities, each as a root of its own."""
    if not (count := graph.n_small_communities):
        return partition
    is_small, numbers = graph.small != UNPLACED, np.arange(count)
    labels = partition.labels.copy()
    components = np.unique(graph.small[is_small], return_inverse=True)[1]
    labels[is_small] = len(partition.paths) + components
    first_root = 1 + max((path[0] for path in partition.paths), default=-1)
    first_group = 1 + max((level.max() for level in partition.coarser), default=-1)
    return replace(
        partition,
        labels=labels,
        paths=partition.paths + [[first_root + number] for number in range(count)],
        coarser=[np.append(level, first_group + numbers) for level in partition.coarser],
        confidence=np.where(is_small, 1.0, partition.confidence),  # A component is certain.
    )


def _assignments(
    graph: Graph,
    partition: Partition,
    placed: NDArray,
    by_draft: pa.Table,
    ties: RowSums,
    model: TieModel,
) -> dict[str, Any]:
    """Return most columns of `assignments`, by `node`.

    Args:
        partition: The clustered subscribers, including those of small components.
        placed: Each row's draft number, whether it was clustered or attached, or `UNPLACED`.
        by_draft: The rows of `communities`, in the order of their draft numbers.
        ties: Each row's `ties`, and those of them `inside` its community.
        model: Tells how far the calls that attached a subscriber can be trusted.
    """
    everyone, is_unplaced = graph.subscribers, placed == UNPLACED
    is_clustered, is_untied = partition.labels != UNPLACED, partition.labels == UNPLACED
    own = by_draft.select(["community", "path"]).take(pa.array(placed, mask=is_unplaced))
    status = np.select([is_clustered, ~is_unplaced, everyone.is_excluded], [0, 1, 2], 3)
    reason = np.where(
        everyone.is_excluded, everyone.reasons, len(REASONS) + (graph.small == UNPLACED)
    )
    # The spare entry is for the rows without a community, whose lists are null anyway.
    groups = [np.append(level, 0)[placed] for level in (*partition.coarser, by_draft["community"])]
    groups += [np.ma.masked_equal(level, UNPLACED) for level in partition.finer]
    confidence = partition.confidence
    if model.weak_edge_probability is not None:
        guesses = np.append(_attached_confidence(by_draft, model.weak_edge_probability), np.nan)
        confidence = np.where(is_clustered, confidence, guesses[placed])
    return {
        "node": everyone.nodes,
        "community": own["community"],
        "path": own["path"],
        "status": STATUSES.take(status),
        "inside_share": pa.array(ties["inside"] / np.maximum(ties["ties"], 1), mask=is_untied),
        "rank": pa.array(assignments.rank_within(partition.labels, ties["inside"]), mask=is_untied),
        "reason": UNPLACED_REASONS.take(pa.array(reason, mask=~is_unplaced)),
        "levels": _lists(groups).take(pa.array(np.arange(len(placed)), mask=is_unplaced)),
        "confidence": pa.array(confidence, from_pandas=True),
    }


def _attached_confidence(communities: pa.Table, weak_edge_probability: float) -> NDArray:
    """Estimate, for each community, the chance that a member attached to it belongs there.

    It does if its calls are real ties that stay within the community. Failing that, it is right by
    chance, in proportion to the community's size.
    """
    inner, cut, size = (communities[n].to_numpy() for n in ("internal_ties", "cut_ties", "size"))
    # A cut tie has only one of its ends in the community, so it counts as half.
    evidence = weak_edge_probability * (inner / (inner + cut / 2))
    return np.floor(1000 * (evidence + (1 - evidence) * (size / size.sum())) + 0.5) / 1000


def _lists(columns: list[NDArray]) -> pa.Array:
    """Return a list for each row, of its entries in the columns. Masked entries are null."""
    entries = np.ma.column_stack(columns).astype(np.int64).ravel()
    starts = np.arange(0, len(entries) + 1, len(columns), dtype=np.int32)
    return pa.ListArray.from_arrays(starts, pa.array(entries))


def _links_table(links: CommunityGraph, ids: NDArray) -> pa.Table:
    """Return `community_links`, given the id of each draft number. The smaller id comes first."""
    a, b = np.sort([ids[links.a], ids[links.b]], axis=0)
    columns = {"community_a": a, "community_b": b, "ties": links.ties, "weight": links.weight}
    return pa.table(columns).filter(a != b)
