"""AutoPart's inner loop: move each node to the block that encodes it in the fewest bits.

This is Figure 1 of Chakrabarti (2004). A sweep is one pass over all the nodes.
"""

import math
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import Integer, inlined, kernel, prefetch, span, upcoming
from callweave.linalg.panels import PANEL_WIDTH, add_rows, empty_panel, load_row, store_row
from callweave.linalg.threads import over_rows
from callweave.methods.autopart.adjacency import BinaryMatrix
from callweave.methods.autopart.cost import Grouping
from callweave.methods.labels import Labels

SIMD_BLOCKS = 4 * PANEL_WIDTH  # so many blocks' costs are summed at once, in registers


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
    # In an undirected graph a node's column equals its row, which so counts twice.
    tables = [to_block, from_block] if adjacency.is_directed else [2 * to_block]
    extra = _as_panel(np.vstack(tables))
    rows, columns = adjacency.rows, adjacency.columns
    # A node's row and column both include its diagonal cell, so its cost needs a correction.
    # It is taken out of both, and the published cost then puts it back once.
    own_cell = np.array(
        [as_published * np.diag(bits) - bits - bits.T for bits in (bits_per_zero, bits_per_one)],
        np.float32,
    )
    labels = grouping.labels.astype(np.uint16)  # twice as many labels fit in the CPU cache
    kernel_inputs = (
        rows.indptr,
        rows.indices,
        columns.indptr,
        columns.indices,
        adjacency.is_directed,
        extra,
        own_cell,
        bits_per_zero + bits_per_zero.T,
        adjacency.loops,
        labels,
        grouping.sizes,
    )
    return np.concatenate(
        over_rows(lambda r: _sweep(*kernel_inputs, eager, r.start, r.stop), adjacency.size),
        dtype=np.int32,
    )


def _as_panel(table: NDArray) -> NDArray:
    """Cut each row of a table into rows of a panel, padding it to a multiple of `SIMD_BLOCKS`."""
    width = math.ceil(table.shape[1] / SIMD_BLOCKS) * SIMD_BLOCKS
    panel = empty_panel(len(table) * width // PANEL_WIDTH, np.float32)
    panel[:] = 0
    panel.reshape(len(table), width)[:, : table.shape[1]] = table
    return panel


@kernel
def _sweep(
    starts: NDArray,
    targets: NDArray,
    column_starts: NDArray,
    sources: NDArray,
    is_directed: bool,
    extra: NDArray,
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
        starts: The `indptr` of the matrix.
        targets: Its `indices`.
        column_starts: The `indptr` of its transpose.
        sources: The `indices` of that.
        is_directed: Whether the transpose is to be read too.
        extra: The extra bits of an edge by [the neighbour's block, the candidate block], as a
            panel. A second such table follows for the edges of the transpose.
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
    stride = len(extra) // (k * (1 + is_directed))  # the rows of `extra` for one block
    all_zeros, bits = (zero * sizes).sum(axis=1), np.zeros(stride * PANEL_WIDTH, np.float32)
    bits_as_panel, chosen = bits.reshape(stride, PANEL_WIDTH), labels[first:end].copy()
    visible = np.uint32(eager * (end - first))  # the nodes from `first` whose moves can be seen
    capacity = starts[end] - starts[first] + column_starts[end] - column_starts[first]
    blocks = np.empty(capacity, np.uint32)  # for each of a node's edges, its row of the tables
    for v in range(first, end):
        own = best = np.uint32(labels[v])
        for i in range(k):
            bits[i] = all_zeros[i] + own_cell[loops[v], own, i]
        count = np.uint32(0)
        for at in span(starts, v):
            prefetch(labels, upcoming(targets, at))
            blocks[count] = _block_of(targets[at], labels, chosen, first, visible)
            count += np.uint32(1)
        if is_directed:
            for at in span(column_starts, v):
                prefetch(labels, upcoming(sources, at))
                blocks[count] = k + _block_of(sources[at], labels, chosen, first, visible)
                count += np.uint32(1)
        for i in range(0, stride, 4):
            a, b = load_row(bits_as_panel, i), load_row(bits_as_panel, i + 1)
            c, d = load_row(bits_as_panel, i + 2), load_row(bits_as_panel, i + 3)
            for edge in range(count):
                row = blocks[edge] * stride + i
                a, b = add_rows(a, load_row(extra, row)), add_rows(b, load_row(extra, row + 1))
                c, d = add_rows(c, load_row(extra, row + 2)), add_rows(d, load_row(extra, row + 3))
            store_row(bits_as_panel, i, a)
            store_row(bits_as_panel, i + 1, b)
            store_row(bits_as_panel, i + 2, c)
            store_row(bits_as_panel, i + 3, d)
        lowest = bits[own] - 1e-4  # a move must save more than a rounding error
        cheaper_blocks = 0
        for i in range(k):  # this loop is vectorised, and lets most nodes skip the next one
            cheaper_blocks += bits[i] < lowest
        for i in range(k if cheaper_blocks else 0):
            if bits[i] < lowest:
                best, lowest = np.uint32(i), bits[i]
        chosen[v - first] = best
        # The move changed the sizes of two blocks, and so the cost of a row and column of zeros.
        if eager and best != own:
            for i in range(k):
                all_zeros[i] += zero[best, i] - zero[own, i]
    return chosen


@inlined
def _block_of(node: int, labels: NDArray, chosen: NDArray, first: int, visible: Integer) -> Integer:
    """Return a node's chosen block if it is among the `visible` from `first`, else its earlier one.

    Both are read, because a branch could not be predicted.
    """
    offset = np.uint32(node - first)
    is_visible = offset < visible
    earlier, now = np.int64(labels[np.uint32(node)]), np.int64(chosen[offset * is_visible])
    return earlier + (now - earlier) * is_visible
