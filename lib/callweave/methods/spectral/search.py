"""Alternate between splitting communities top-down and refining the partition as a whole."""

from collections.abc import Callable
from functools import partial
from itertools import repeat

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg.threads import large_in_parallel, on_any_machine
from callweave.methods.labels import Labels, members_of
from callweave.methods.spectral.carrying import Start
from callweave.methods.spectral.hierarchy import Communities, Path, children, draws
from callweave.methods.spectral.merging import Exemption, merge_unsupported
from callweave.methods.spectral.moves import move_nodes
from callweave.methods.spectral.redistribute import reconnect
from callweave.methods.spectral.splitting import SMALLEST_TO_SPLIT
from callweave.methods.spectral.ties import Ties

PASSES = 2
MOST_DEPTH = 100
LARGE_COMMUNITY = 2000  # members; smaller ones are split faster by one thread than by several
RETRY_AFTER = 0.2  # of a community's members have changed
MARGIN = 0.1  # of support, beyond the threshold, to split or merge last period's communities

Split = Callable[[Ties, Generator], Labels | None]  # must be fit to send to another machine
Refine = Callable[[Communities], Communities]


def split_and_refine(
    ties: Ties, found: Communities, split: Split, refine: Refine | None, seed: int
) -> Communities:
    """After the first pass, only the communities that refinement changed much are split again."""
    is_due = np.ones(len(found.paths), bool)
    for number in range(PASSES):
        divided = split_recursively(ties, found, is_due, split, seed * PASSES + number)
        if len(divided.paths) == len(found.paths) or not refine:
            return divided
        found = refine(divided)
        is_due = _changed_share(divided, found) > RETRY_AFTER
    return found


def split_recursively(
    ties: Ties,
    found: Communities,
    is_due: NDArray,
    split: Split,
    seed: int,
    depth: int = MOST_DEPTH,
) -> Communities:
    """Split the communities that are due, and then their parts, a generation at a time."""
    attempt = partial(_attempt, split, seed)
    is_due = is_due & (found.sizes >= SMALLEST_TO_SPLIT)
    leaves = found.leaves()
    done = [leaf for leaf, due in zip(leaves, is_due, strict=True) if not due]
    waiting = [(leaf, ties, leaf[1]) for leaf, due in zip(leaves, is_due, strict=True) if due]
    for _ in range(depth):
        waiting.sort(key=lambda task: -len(task[2]))  # long tasks first, so threads end together
        leaves = [leaf for leaf, _, _ in waiting]
        large = sum(len(nodes) >= LARGE_COMMUNITY for _, nodes in leaves)
        owns = large_in_parallel(lambda task: task[1].among(task[2]), waiting, large)
        communities = [(own, leaf[0]) for own, leaf in zip(owns, leaves, strict=True)]
        outcomes = on_any_machine(attempt, communities, large)
        waiting = []
        for leaf, own, parts in zip(leaves, owns, outcomes, strict=True):
            if parts is None:
                done.append(leaf)
            else:
                waiting += zip(children(leaf, parts), repeat(own), members_of(parts))
    return Communities.of(done + [task[0] for task in waiting], ties.plain.size)


def refined(
    ties: Ties,
    found: Communities,
    threshold: float,
    exempt: Exemption | None = None,
    *,
    frees_circles: bool = True,
) -> Communities:
    """Let nodes and whole communities cross the borders of earlier splits."""
    labels: Labels = found.labels
    if frees_circles:  # at a discount, friends on the wrong side no longer hold each other there
        labels = move_nodes(ties.discounted, labels, sweeps=2)
    found = found.relabelled(move_nodes(ties.plain, labels, sweeps=3))
    found = merge_unsupported(ties, found, threshold, exempt)
    return found.relabelled(reconnect(ties.plain, move_nodes(ties.plain, found.labels, sweeps=2)))


def refined_steadily(
    ties: Ties,
    found: Communities,
    threshold: float,
    exempt: Exemption | None = None,
    *,
    previous: Labels | None = None,
) -> Communities:
    """As `refined`, but a node needs a clear reason to leave its `previous` or own community."""
    previous = found.labels if previous is None else previous
    found = found.relabelled(move_nodes(ties.plain, found.labels, sweeps=3, previous=previous))
    found = merge_unsupported(ties, found, threshold, exempt)
    return found.relabelled(reconnect(ties.plain, found.labels))


def with_nodes_moved(ties: Ties, start: Start) -> Communities:
    """Warm start under `--clusters` or `max_size`.

    Only nodes move, because the tests for splits and merges would undo the forced result.
    """
    found, previous = start
    labels = move_nodes(ties.plain, found.labels, sweeps=3, pay_for_labels=False, previous=previous)
    return found.relabelled(reconnect(ties.plain, labels))


def _attempt(split: Split, seed: int, community: tuple[Ties, Path]) -> Labels | None:
    return split(community[0], draws(seed, community[1]))


def _changed_share(before: Communities, after: Communities) -> np.ndarray:
    """For each community now, its newcomers and leavers as a share of its size."""
    number = {path: c for c, path in enumerate(before.paths)}
    was = np.array([number[path] for path in after.paths])
    stayed = np.bincount(after.labels, was[after.labels] == before.labels)
    return (after.sizes + before.sizes[was] - 2 * stayed) / after.sizes
