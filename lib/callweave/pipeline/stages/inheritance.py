"""What a run takes from the previous one: labels for a warm start, and the ids of its groups."""

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.graph.nodes import node_of
from callweave.methods.labels import UNPLACED, members_of
from callweave.methods.lineage import MIN_MATCHED_SHARE, Ints, Overlap, inherit
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context

# For each method: its table of members, the column that holds their group, and the skeleton that
# the method runs on when the matrix is over budget.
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
def previous_labels(run: Context) -> Findings:
    """Copy each method's groups from the run that supplies group ids, usually the previous one.

    The copies are working tables named `earlier_<table>`. They hold node hashes instead of phone
    numbers, so the driver can read them. If the matrix is over budget, they are cut down to the
    method's skeleton, the subgraph that it runs on instead.
    """
    assert run.id_source
    found = Findings()
    for method in filter(SOURCES.__contains__, run.settings.methods):
        table, column, skeleton = SOURCES[method]
        if not run.inherits(table):
            found.warnings.append(f"The previous run has no {table}, so every {column} is new.")
            continue
        rows = run.id_source.tables.read(table)
        if table == "assignments":  # Members who were only attached had no row in the matrix.
            rows = rows.where(F.col("status") == "clustered")
        rows = rows.select(node_of("id", run.settings.seed).alias("node"), column)
        if run.metric("coarsened_to_gb"):
            rows = rows.join(_nodes_of(run.work.read(skeleton)), "node", "left_semi")
        run.work.write(f"earlier_{table}", rows)
    return found


def previous_members(run: Context, table: str) -> tuple[Ints, Ints]:
    """Return the groups' members in the run that supplies group ids, usually the previous one.

    `table` names that run's table of members, such as `blocks`. The result is two arrays: the node
    hashes and their group ids. Both are empty if there is no such run, or it lacks the table.
    """
    if not run.inherits(table):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    nodes, labels = run.work.to_driver(f"earlier_{table}").columns
    return nodes.to_numpy(), labels.to_numpy()


def start_labels(run: Context, members: tuple[Ints, Ints], nodes: Ints) -> Ints | None:
    """Return the previous label of each row of a matrix, for a warm start.

    Args:
        run: The run's context.
        members: The previous run's nodes and their labels, from `previous_members`.
        nodes: The node of each row of the matrix.

    Returns:
        The labels, with `UNPLACED` for rows that had none. None if there is no previous run, or if
        no row had a label.
    """
    if not run.previous:
        return None
    _, member_positions, rows = np.intersect1d(
        members[0], nodes, assume_unique=True, return_indices=True
    )
    labels = np.full(len(nodes), UNPLACED)
    labels[rows] = members[1][member_positions]
    return labels if len(rows) else None


def start_groups(run: Context, members: tuple[Ints, Ints], nodes: Ints) -> list[Ints]:
    """Return the rows of a matrix that belong to each previous spoke (tight group).

    SpokEn starts its search from these groups.

    Args:
        run: The run's context.
        members: The previous run's nodes and their spokes, from `previous_members`.
        nodes: The node of each row of the matrix, in ascending order.

    Returns:
        An array of rows for each spoke that still has a member. Empty without a previous run.
    """
    if not run.previous:
        return []
    is_present = np.isin(members[0], nodes)
    rows = np.searchsorted(nodes, members[0][is_present])
    # Renumber the spokes' ids from 0, without gaps.
    spoke_numbers = np.unique(members[1][is_present], return_inverse=True)[1]
    return [rows[entries] for entries in members_of(spoke_numbers)]


def start_paths(run: Context) -> dict[int, list[int]] | None:
    """Return each previous community's path in the hierarchy, by its id, for a warm start.

    Return None if there is no previous run, or it has no communities.
    """
    if not (run.previous and run.inherits("communities")):
        return None
    columns = run.previous.tables.to_driver("communities", ["community", "path"]).to_pydict()
    return dict(zip(*columns.values(), strict=True))


def assign_ids(
    previous: tuple[Ints, Ints],
    present: tuple[NDArray, NDArray],
    first_new: int,
    min_share: float = MIN_MATCHED_SHARE,
) -> tuple[Ints, int]:
    """Give each group the id of the previous group that it continues, or else an unused id.

    Args:
        previous: The nodes of the previous run's groups, and the group id of each.
        present: The nodes of this run's groups, and the group number of each, from 0.
        first_new: The first unused id.
        min_share: The least share of a group's members that its matches must cover, for an id to be
            passed on.

    Returns:
        The id of each present group, and the first id that is still unused.
    """
    ids = inherit(Overlap.of(previous, present), first_new, min_share)[0]
    return ids, first_unused(ids, first_new)


def first_unused(ids: Ints, first_new: int) -> int:
    """Return the first id that is at least `first_new` and above all of `ids`."""
    return int(ids.max(initial=first_new - 1)) + 1


def _nodes_of(ties: DataFrame) -> DataFrame:
    """Return both ends of every tie in one column `node`, with repeats."""
    return ties.select(F.explode(F.array("u", "v")).alias("node"))
