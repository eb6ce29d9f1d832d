"""AutoPart's outer loop as published (Chakrabarti 2004, section 3.3 and Figure 2)."""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel
from callweave.methods.autopart.adjacency import BinaryMatrix
from callweave.methods.autopart.cost import Grouping, code_bits
from callweave.methods.autopart.sweeps import inner_loop
from callweave.methods.labels import Labels

MAX_SWEEPS = 20  # in one inner loop; the paper found this many always enough


def search_as_published(adjacency: BinaryMatrix, start: Labels, max_blocks: int) -> Labels:
    """Add one block at a time to `start` while that saves bits, and return the labels."""

    def move_nodes(labels: Labels) -> Grouping:
        """Move nodes between the given blocks with the paper's inner loop."""
        return inner_loop(
            adjacency, Grouping.of(adjacency.rows, labels), MAX_SWEEPS, as_published=True
        )

    best = move_nodes(start)
    for _ in range(max_blocks - len(best.sizes)):
        trial = move_nodes(split_costliest(adjacency, best))
        if trial.bits >= best.bits:
            break
        best = trial
    return best.labels


def split_costliest(adjacency: BinaryMatrix, grouping: Grouping) -> Labels:
    """Split the block with the most entropy per node, and return the labels (Figure 2, step 2).

    A node goes to the added block if its leaving lowers the old block's entropy per node.
    """
    bits = code_bits(grouping.ones, grouping.cells)
    block = np.argmax((bits.sum(axis=0) + bits.sum(axis=1)) / grouping.sizes)
    ones_out_and_in = np.stack([grouping.ones[block], grouping.ones[:, block]])
    arrays = (
        adjacency.rows.indptr,
        adjacency.rows.indices,
        adjacency.columns.indptr,
        adjacency.columns.indices,
    )
    return _split(*arrays, grouping.labels, grouping.sizes, ones_out_and_in, int(block))


@kernel
def _split(
    row_starts: NDArray,
    row_targets: NDArray,
    column_starts: NDArray,
    column_sources: NDArray,
    labels: NDArray,
    sizes: NDArray,
    ones: NDArray,
    block: int,
) -> NDArray:
    """Move to an added block each node whose leaving lowers its block's entropy per node.

    Args:
        row_starts: The `indptr` of the adjacency matrix.
        row_targets: The `indices` of the adjacency matrix.
        column_starts: The `indptr` of its transpose.
        column_sources: The `indices` of its transpose.
        labels: The block of each node.
        sizes: The number of nodes in each block.
        ones: Two rows: the counts of ones from `block` to each block, and from each block to it.
            They are overwritten as nodes leave.
        block: The block to split. At least one node stays in it.

    Returns:
        A copy of `labels` in which the nodes that left have the label `len(sizes)`.
    """
    split, size, ones_without = labels.copy(), sizes[block], np.empty_like(ones)
    entropy = _entropy_per_node(ones, size, sizes)
    for v in np.flatnonzero(labels == block):
        if size == 1:
            break
        ones_without[:] = ones
        for u in row_targets[row_starts[v] : row_starts[v + 1]]:
            ones_without[0, labels[u]] -= 1
        for u in column_sources[column_starts[v] : column_starts[v + 1]]:
            ones_without[1, labels[u]] -= 1
        entropy_without = _entropy_per_node(ones_without, size - 1, sizes)
        # The margin keeps a rounding error from counting as a fall.
        if entropy_without < entropy * (1 - 1e-12):
            split[v], entropy, size = len(sizes), entropy_without, size - 1
            ones[:] = ones_without
    return split


@kernel
def _entropy_per_node(ones: NDArray, size: float, sizes: NDArray) -> float:
    """Return the entropy of one block's rows and columns, in nats, divided by its `size`.

    `ones` has two rows: the counts of ones from this block to each block, and from each to this.
    `sizes` holds the sizes of all blocks.
    """
    total = 0.0
    for side in range(2):
        for j in range(len(sizes)):
            p = ones[side, j] / (size * sizes[j])
            if 0 < p < 1:
                total -= sizes[j] * (p * np.log(p) + (1 - p) * np.log1p(-p))
    return total
