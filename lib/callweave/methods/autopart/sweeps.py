"""The inner loop: move nodes to the group that encodes them best (Chakrabarti 2004, Figure 1)."""

from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span
from callweave.linalg.threads import over_rows
from callweave.methods.autopart.cost import Grouping
from callweave.methods.autopart.links import Links
from callweave.methods.labels import Labels


def inner_loop(
    links: Links, best: Grouping, sweeps: int, *, as_published: bool, least_gain: float = 0.0
) -> Grouping:
    """Sweep while each sweep saves more than the share `least_gain` of the bits."""
    cost = attrgetter("bits" if as_published else "bits_with_labels")
    for _ in range(sweeps):
        trial = Grouping.of(links.rows, reassigned(links, best, as_published=as_published))
        gain = 1 - cost(trial) / cost(best)
        best = trial if gain > 0 else best
        if gain <= least_gain:
            break
    return best


def reassigned(links: Links, grouping: Grouping, *, as_published: bool) -> Labels:
    """Eq. 4 for every node.

    The paper moves all nodes at once, and neighbours then swap places for ever. Otherwise a node
    sees the moves made before it in its own piece of the rows, and the diagonal is not encoded.
    """
    eager = not as_published
    cells = grouping.cells if as_published else grouping.pairs
    # Half a count keeps an empty or full block from costing a newcomer infinite bits.
    density = (grouping.ones + 0.5) / (cells + 1)
    one, zero = -np.log2(density), -np.log1p(-density) / np.log(2)
    from_group = np.ascontiguousarray(one - zero, np.float32)
    to_group = np.ascontiguousarray(from_group.T)
    sides = [(links.rows, to_group), (links.columns, from_group)]
    if not links.is_directed:
        sides = [(links.rows, 2 * to_group)]
    per_side = tuple((matrix.indptr, matrix.indices, extra) for matrix, extra in sides)
    # The row and the column both count a node's own cell. By [has a loop, own group, new group]:
    own_cell = np.array(
        [as_published * np.diag(bits) - bits - bits.T for bits in (zero, one)], np.float32
    )
    labels = grouping.labels.astype(np.uint16)  # twice as many stay in the cache
    tables = per_side, own_cell, zero + zero.T, links.loops, labels, grouping.sizes
    return np.concatenate(over_rows(lambda r: _sweep(*tables, eager, r.start, r.stop), links.size))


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
    """A node's bits in each group start from a row and column of zeros; each one adds its extra."""
    k = len(sizes)
    all_zeros = (zero * sizes).sum(axis=1)
    chosen, bits = labels[first:end].astype(np.int32), np.empty(k, np.float32)
    # Fetched in a loop of their own, the neighbours' groups overlap their misses of the cache.
    fetched = [labels[others[starts[first] : starts[end]]] for starts, others, _ in per_side]
    for v in range(first, end):
        own = best = int(labels[v])
        correction = own_cell[loops[v], own]
        for i in range(k):
            bits[i] = all_zeros[i] + correction[i]
        for side, (starts, others, extra) in enumerate(per_side):
            groups, offset = fetched[side], np.uint64(starts[first])
            for at in span(starts, v):
                u = others[at]
                is_near = eager and first <= u < end
                group = np.uint32(chosen[u - first] if is_near else groups[at - offset])
                for i in range(k):
                    bits[i] += extra[group, i]
        least = bits[own] - 1e-4
        better = 0
        for i in range(k):  # this loop is vectorised, and spares most nodes the next one
            better += bits[i] < least
        for i in range(k if better else 0):
            if bits[i] < least:
                best, least = i, bits[i]
        chosen[v - first] = best
        if eager and best != own:
            for i in range(k):
                all_zeros[i] += zero[best, i] - zero[own, i]
    return chosen
