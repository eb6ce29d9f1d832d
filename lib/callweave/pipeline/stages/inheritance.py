"""What a run takes over from the previous one: where to start, and which ids to give."""

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.graph.nodes import node_of
from callweave.methods.labels import UNPLACED, members_of
from callweave.methods.lineage import LEAST_REMAINDER, Ints, Overlap, inherit
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context

# Each method's table of members, their column, and the skeleton that it sees past the budget.
SOURCES = {
    "spectral": ("assignments", "community", "skeleton"),
    "spoken": ("spokes", "spoke", "tight_skeleton"),
    "autopart": ("blocks", "block", "skeleton"),
}


@stage(
    "previous",
    "Reading the previous run",
    reads=["skeleton", "tight_skeleton"],
    writes=[f"earlier_{table}" for table, _, _ in SOURCES.values()],
)
def earlier_labels(run: Context) -> Findings:
    """Store each method's earlier labels by node, for the driver."""
    assert run.namesake
    found = Findings()
    for method in filter(SOURCES.__contains__, run.settings.methods):
        table, column, skeleton = SOURCES[method]
        if not run.inherits(table):
            found.warnings.append(f"The previous run has no {table}, so every {column} is new.")
            continue
        rows = run.namesake.tables.read(table)
        if table == "assignments":
            rows = rows.where(F.col("status") == "clustered")
        rows = rows.select(node_of("id", run.settings.seed).alias("node"), column)
        if run.metric("coarsened_to_gb"):
            rows = rows.join(_nodes_of(run.work.read(skeleton)), "node", "left_semi")
        run.work.write(f"earlier_{table}", rows)
    return found


def earlier_members(run: Context, table: str) -> tuple[Ints, Ints]:
    """Nodes and their earlier labels; none if there is no such table to inherit."""
    if not run.inherits(table):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    nodes, labels = run.work.to_driver(f"earlier_{table}").columns
    return nodes.to_numpy(), labels.to_numpy()


def start_labels(run: Context, members: tuple[Ints, Ints], nodes: Ints) -> Ints | None:
    """The previous label of each row of a matrix, or UNPLACED. None if no row has one."""
    if not run.previous:
        return None
    _, known, rows = np.intersect1d(members[0], nodes, assume_unique=True, return_indices=True)
    labels = np.full(len(nodes), UNPLACED)
    labels[rows] = members[1][known]
    return labels if len(rows) else None


def start_groups(run: Context, members: tuple[Ints, Ints], nodes: Ints) -> list[Ints]:
    """The rows of a matrix in each previous spoke. Its `nodes` are in order."""
    if not run.previous:
        return []
    is_present = np.isin(members[0], nodes)
    rows = np.searchsorted(nodes, members[0][is_present])
    numbers = np.unique(members[1][is_present], return_inverse=True)[1]
    return [rows[entries] for entries in members_of(numbers)]


def start_paths(run: Context) -> dict[int, list[int]] | None:
    if not (run.previous and run.inherits("communities")):
        return None
    columns = run.previous.tables.to_driver("communities", ["community", "path"]).to_pydict()
    return dict(zip(*columns.values(), strict=True))


def lasting_ids(
    earlier: tuple[Ints, Ints],
    present: tuple[NDArray, NDArray],
    first_new: int,
    least_remainder: float = LEAST_REMAINDER,
) -> tuple[Ints, int]:
    """The id of each present group, and the first id that is still unused."""
    ids = inherit(Overlap.of(earlier, present), first_new, least_remainder)[0]
    return ids, first_unused(ids, first_new)


def first_unused(ids: Ints, first_new: int) -> int:
    return int(ids.max(initial=first_new - 1)) + 1


def _nodes_of(links: DataFrame) -> DataFrame:
    return links.select(F.explode(F.array("u", "v")).alias("node"))
