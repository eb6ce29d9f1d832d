"""AutoPart's inner loop: move each node to the block that encodes it in the fewest bits.

This is Figure 1 of Chakrabarti (2004). A sweep is one pass over all the nodes.
"""

from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span
from callweave.linalg.threads import over_rows
from callweave.methods.autopart.adjacency import BinaryMatrix
from callweave.methods.autopart.cost import Grouping
from callweave.methods.labels import Labels


def inner_loop(
    adjacency: BinaryMatrix,
    best: Grouping,
    sweeps: int,
    *,
    as_published: bool,
    min_gain: float = 0.0,
) -> Grouping:
    """Move nodes between blocks, sweep after sweep, and return the cheapest grouping found.

    Args:
        adjacency: The graph.
        best: The grouping to start from.
        sweeps: The largest number of sweeps.
        as_published: Whether to move nodes as the paper does and minimise its Eq. 3. Otherwise
            `bits_with_labels` is minimised.
        min_gain: Stop once a sweep saves no more than this share of the bits.

    Returns:
        The grouping with the fewest bits, which may be the one given.
    """
    cost = attrgetter("bits" if as_published else "bits_with_labels")
    for _ in range(sweeps):
        trial = Grouping.of(
            adjacency.rows, reassign_nodes(adjacency, best, as_published=as_published)
        )
        gain = 1 - cost(trial) / cost(best)
        best = trial if gain > 0 else best
        if gain <= min_gain:
            break
    return best


def reassign_nodes(adjacency: BinaryMatrix, grouping: Grouping, *, as_published: bool) -> Labels:
    """Return the block that encodes each node's row and column in the fewest bits (Eq. 4).

    With `as_published`, all nodes move at once, which can make neighbours swap places for ever.
    Otherwise a node sees the moves made before it in its own chunk of rows, and the diagonal is not
    encoded.
    """
    eager = not as_published
    cells = grouping.cells if as_published else grouping.pairs
    # Without the added half, a one in an empty submatrix or a zero in a full one would cost
    # infinitely many bits.
    density = (grouping.ones + 0.5) / (cells + 1)
    bits_per_one, bits_per_zero = -np.log2(density), -np.log1p(-density) / np.log(2)
    # The extra bits of a one over a zero, indexed by [the neighbour's block, the candidate block]:
    # `from_block` for an edge from the neighbour, and `to_block` for an edge to it.
    from_block = np.ascontiguousarray(bits_per_one - bits_per_zero, np.float32)
    to_block = np.ascontiguousarray(from_block.T)
    sides = [(adjacency.rows, to_block), (adjacency.columns, from_block)]
    if not adjacency.is_directed:
        # A node's column equals its row, so read the row once and count it twice.
        sides = [(adjacency.rows, 2 * to_block)]
    per_side = tuple((matrix.indptr, matrix.indices, extra) for matrix, extra in sides)
    # A node's row and column both include its diagonal cell, so its cost needs a correction.
    # It is taken out of both, and the published cost then puts it back once.
    own_cell = np.array(
        [as_published * np.diag(bits) - bits - bits.T for bits in (bits_per_zero, bits_per_one)],
        np.float32,
    )
    labels = grouping.labels.astype(np.uint16)  # twice as many labels fit in the CPU cache
    kernel_inputs = (
        per_side,
        own_cell,
        bits_per_zero + bits_per_zero.T,
        adjacency.loops,
        labels,
        grouping.sizes,
    )
    return np.concatenate(
        over_rows(lambda r: _sweep(*kernel_inputs, eager, r.start, r.stop), adjacency.size)
    )


@kernel
def _sweep(
    per_side: tuple,
    own_cell: NDArray,
    zero: NDArray,
    loops: NDArray,
    labels: NDArray,
    sizes: NDArray,
    eager: bool,
    first: int,
    end: int,
) -> NDArray:
    """Choose the cheapest block for each node in the rows `first:end`.

    A node's cost in a block starts as that of a row and a column of zeros. Each of its edges then
    adds the extra cost of a one over a zero.

    Args:
        per_side: For the matrix and, if it is directed, its transpose: `indptr`, `indices`, and
            the extra bits of an edge, indexed by [the neighbour's block, the candidate block].
        own_cell: The correction for the node's diagonal cell, indexed by [whether it has a
            self-loop, its current block, the candidate block].
        zero: The bits of a zero in both directions, for every two blocks.
        loops: 1 for each node with a self-loop, else 0.
        labels: The block of each node before the sweep.
        sizes: The number of nodes in each block.
        eager: Whether a node sees the moves made before it in this chunk.
        first: The first row of the chunk.
        end: The row after its last.

    Returns:
        The chosen block of each node in the chunk.
    """
    k = len(sizes)
    all_zeros = (zero * sizes).sum(axis=1)
    chosen, bits = labels[first:end].astype(np.int32), np.empty(k, np.float32)
    # Fetching the neighbours' blocks in a separate loop lets the CPU overlap the cache misses.
    neighbour_blocks = [
        labels[others[starts[first] : starts[end]]] for starts, others, _ in per_side
    ]
    for v in range(first, end):
        own = best = int(labels[v])
        correction = own_cell[loops[v], own]
        for i in range(k):
            bits[i] = all_zeros[i] + correction[i]
        for side, (starts, others, extra) in enumerate(per_side):
            blocks, offset = neighbour_blocks[side], np.uint64(starts[first])
            for at in span(starts, v):
                u = others[at]
                is_in_chunk = eager and first <= u < end
                block = np.uint32(chosen[u - first] if is_in_chunk else blocks[at - offset])
                for i in range(k):
                    bits[i] += extra[block, i]
        lowest = bits[own] - 1e-4  # a move must save more than a rounding error
        cheaper_blocks = 0
        for i in range(k):  # this loop is vectorised, and lets most nodes skip the next one
            cheaper_blocks += bits[i] < lowest
        for i in range(k if cheaper_blocks else 0):
            if bits[i] < lowest:
                best, lowest = i, bits[i]
        chosen[v - first] = best
        # The move changed the sizes of two blocks, and so the cost of a row and column of zeros.
        if eager and best != own:
            for i in range(k):
                all_zeros[i] += zero[best, i] - zero[own, i]
    return chosen
