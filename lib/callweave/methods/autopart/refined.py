"""AutoPart's default search: split every block at once, move nodes, and merge blocks again.

The search is the project's own. It replaces the paper's outer loop (Chakrabarti 2004, Figure 2),
which adds one block at a time, and it minimises `Grouping.bits_with_labels` in place of Eq. 3.
"""

from itertools import cycle, islice

import numpy as np
from numpy.random import Generator

from callweave.linalg.progress import report
from callweave.methods.autopart.adjacency import BinaryMatrix
from callweave.methods.autopart.cost import Grouping
from callweave.methods.autopart.merging import merge_blocks
from callweave.methods.autopart.proposals import Proposals
from callweave.methods.autopart.sweeps import inner_loop
from callweave.methods.labels import Labels

MAX_ROUNDS = 60  # rounds of splitting
MIN_ROUND_GAIN = 2e-3  # the share of the bits that a round must save to count as progress
MIN_WARM_START_GAIN = 5e-3  # a warm start stops if its first round saves less than this share
MIN_SWEEP_GAIN = 1e-3  # the share that a sweep must save for another sweep to follow
MAX_SWEEPS = 6  # sweeps in one inner loop
MEMBERS_PER_PART = 50  # the spectral start makes at most one cluster for this many nodes


def search(
    adjacency: BinaryMatrix, start: Labels, max_blocks: int, rng: Generator, *, spectral_start: bool
) -> Labels:
    """Search for the blocks that minimise `bits_with_labels`, and return the block of each node.

    Each round splits all blocks in one of three ways, refines the result, and keeps it if it saves
    bits. The search stops when all three ways have failed in a row. A warm start stops after the
    first round if that saves little, since the previous labels then still fit.

    Args:
        adjacency: The graph. Self-loops are ignored.
        start: The labels to start from. Any label other than 0 makes this a warm start.
        spectral_start: Whether to begin with many spectral clusters if they beat one block. A warm
            start ignores this.

    Returns:
        The block of each node.
    """
    adjacency = adjacency.without_loops()
    if adjacency.rows.nnz == 0:
        return np.zeros_like(start)
    proposals = Proposals(adjacency, rng)
    splitters = [proposals.by_degree, proposals.by_spectrum, proposals.by_neighbourhood]
    is_warm_start = start.any()
    if is_warm_start:
        # There may be only one round, and only the spectrum shows a new dense group wherever it is.
        splitters[0], splitters[1] = splitters[1], splitters[0]
    best, failures = _refine(adjacency, start, max_blocks), 0
    if spectral_start and not is_warm_start:
        parts = max(2, min(max_blocks, adjacency.size // MEMBERS_PER_PART))
        spectral_grouping = _refine(
            adjacency, proposals.many_by_spectrum(best.labels, parts), max_blocks
        )
        best = min(best, spectral_grouping, key=lambda grouping: grouping.bits_with_labels)
    for round_number, splitter in enumerate(islice(cycle(splitters), MAX_ROUNDS)):
        report(
            f"round {round_number + 1}, with {len(best.sizes):,} blocks in {best.bits:,.0f} bits"
        )
        # Block b becomes blocks 2b and 2b + 1.
        halves = (2 * best.labels + splitter(best.labels)).astype(np.int32)
        trial = _refine(adjacency, halves, max_blocks)
        gain = 1 - trial.bits_with_labels / best.bits_with_labels
        best = trial if gain > 0 else best
        failures = 0 if gain > MIN_ROUND_GAIN else failures + 1
        if failures == len(splitters) or (
            is_warm_start and round_number == 0 and gain < MIN_WARM_START_GAIN
        ):
            break
    return best.labels


def _refine(adjacency: BinaryMatrix, labels: Labels, max_blocks: int) -> Grouping:
    """Improve proposed blocks: move nodes between them, merge some, and move nodes again.

    A proposal splits every block, so the merging undoes the splits that save no bits.
    """

    def move_nodes(current: Grouping) -> Grouping:
        return inner_loop(
            adjacency, current, MAX_SWEEPS, as_published=False, min_gain=MIN_SWEEP_GAIN
        )

    return move_nodes(merge_blocks(move_nodes(Grouping.of(adjacency.rows, labels)), max_blocks))
