"""What a run takes from the previous one: labels for a warm start, and the ids of its groups."""

import numpy as np
from numpy.typing import NDArray

from callweave.graph.collect import Matrix
from callweave.linalg.lookup import ABSENT
from callweave.methods.labels import UNPLACED, members_of
from callweave.methods.lineage import MIN_MATCHED_SHARE, Ints, Overlap, inherit
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.graph import Graph

NO_MEMBERS = np.empty(0, np.int64), np.empty(0, np.int64)


def previous_members(run: Context, graph: Graph, table: str, group: str) -> tuple[Ints, Ints]:
    """Return the members of `spokes` or `blocks` in the run whose ids are kept, if there is one.

    The result is two arrays: the nodes, and their ids in the column `group`. Nodes that the method
    cannot see, because the graph was coarsened, are left out.
    """
    if not run.inherits(table):
        return NO_MEMBERS
    rows = run.work.collect(f"earlier_{table}", run.earlier(table).select("node", group))
    nodes, labels = rows["node"].to_numpy(), rows[group].to_numpy()
    kept = graph.in_view(nodes, for_spokes=table == "spokes")
    return nodes[kept], labels[kept]


def all_new_warnings(run: Context, table: str, group: str) -> list[str]:
    """Return a warning if the run whose ids are kept lacks a method's table of members."""
    is_missing = run.id_source and not run.inherits(table)
    return [f"The previous run has no {table}, so every {group} is new."] if is_missing else []


def start_labels(run: Context, members: tuple[Ints, Ints], matrix: Matrix) -> Ints | None:
    """Return the previous label of each row of a matrix, for a warm start.

    `members` has the previous run's nodes and their labels. A row that had no label gets
    `UNPLACED`. The result is None without a previous run, or any label.
    """
    if not run.previous:
        return None
    nodes, previous_labels = members
    rows = matrix.rows_of(nodes)
    labels = np.full(len(matrix.nodes) + 1, UNPLACED)
    labels[rows] = previous_labels  # Those who are `ABSENT` land in the spare last entry.
    return labels[:-1] if (rows != ABSENT).any() else None


def start_groups(run: Context, members: tuple[Ints, Ints], matrix: Matrix) -> list[Ints]:
    """Return the rows of a matrix that belong to each previous spoke.

    SpokEn starts its search from these groups. `members` comes from `previous_members`. Without a
    previous run, there is no group.
    """
    if not run.previous:
        return []
    nodes, spoke_ids = members
    rows = matrix.rows_of(nodes)
    is_present = rows != ABSENT
    rows = rows[is_present]
    # Renumber the spokes' ids from 0, without gaps.
    spoke_numbers = np.unique(spoke_ids[is_present], return_inverse=True)[1]
    return [rows[entries] for entries in members_of(spoke_numbers)]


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
