"""Measure the quality and speed of SpokEn and AutoPart."""

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from callweave import autopart, spoken
from callweave.generators.country import generate_country
from callweave.linalg.triangles import triangles_per_tie
from callweave.methods.labels import members_of
from tests.benchmarks.communities import SEED, SUBSCRIBERS
from tests.benchmarks.measuring import header, in_fresh_process, row, timed
from tests.support import public
from tests.support.graphs import country_graph, from_pairs, recovery, with_groups


def triangle_filter(matrix):
    """Return a baseline for SpokEn: the components of the ties that lie in 8 or more triangles."""
    is_kept = triangles_per_tie(matrix.indptr, matrix.indices) >= 8
    kept = csr_array((is_kept, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    kept.eliminate_zeros()
    labels = connected_components(kept, directed=False)[1]
    return [group for group in members_of(labels) if len(group) >= 8]


def spokes():
    """Print how many planted groups SpokEn finds, and how long it takes."""
    header("Planted", "Found", "False members", "Seconds", "`paper` found", "Triangle filter found")
    spoken(with_groups([(30,), (20, 20)], nodes=5000, edges=12_000)[0])
    for name, (matrix, planted) in _planted_graphs():
        found, seconds = timed(spoken, matrix)
        share, false_members = recovery(planted, found.groups)
        rivals = spoken(matrix, algorithm="paper").groups, triangle_filter(matrix)
        shares = (f"{recovery(planted, groups)[0]:.1%}" for groups in rivals)
        row(name, f"{share:.1%}", f"{false_members:.2%}", f"{seconds:.1f}", *shares)
    # `found` and `planted` are those of the last graph, which is the country.
    by_size = sorted(found.groups, key=len, reverse=True)
    for name, ranked in (("surprise", found.groups), ("size", by_size)):
        hits = recovery(planted, ranked[:200])[0] * len(planted)
        print(f"\nOf the country's first 200 groups by {name}, {hits / 200:.1%} are planted.")
    print(f"\nWith nothing planted: {len(spoken(with_groups([], seed=SEED)[0]).groups)} groups\n")
    header("Nodes", "Groups", "Seconds", "`eigsh` for 100 vectors")
    for scale in (1, 4):
        matrix = with_groups(_cliques(400 * scale), 0.8, 186_000 * scale, 464_000 * scale, SEED)[0]
        peer = f"{timed(eigsh, matrix, 100)[1]:.0f}" if scale == 1 else ""
        row(matrix.shape[0], 400 * scale, f"{timed(spoken, matrix)[1]:.1f}", peer)


def blocks():
    """Print AutoPart's description length and time, from cold and warm starts."""
    header("Graph", "Search", "Blocks", "Million bits", "As one block", "Seconds")
    small = country_graph(20_000)[0]
    autopart(small, max_blocks=2), autopart(triu(small), max_blocks=2, algorithm="paper")
    graphs = {"Country": country_graph(SUBSCRIBERS, SEED)[0]}
    if public.FOLDER.is_dir():
        graphs["Epinions, directed"] = public.epinions_graph()
    for name, matrix in graphs.items():
        _block_row(name, "`paper`", *timed(autopart, matrix, algorithm="paper"))
        found, seconds = timed(autopart, matrix)
        _block_row(name, "default", found, seconds)
        later, start = _a_month_later(matrix, found.labels)
        _block_row(f"{name}, changed", "default", *timed(autopart, later))
        _block_row(f"{name}, changed", "from earlier labels", *timed(autopart, later, start=start))
    found, seconds, peak = in_fresh_process(
        autopart, small, country_graph(10 * SUBSCRIBERS, SEED)[0]
    )
    _block_row("Country of 2,100,000", f"default, in {peak:.1f} GB", found, seconds)


def _block_row(graph, search, found, seconds):
    bits = (f"{bits / 1e6:.2f}" for bits in (found.bits, found.bits_as_one_block))
    row(graph, search, len(found.distances), *bits, f"{seconds:.1f}")


def _a_month_later(matrix, labels):
    """Return a changed graph, and the previous labels of its nodes for a warm start.

    About 5% of the edges are rewired, 2% of the nodes leave, and 2% count as new and get label -1.
    """
    rng = np.random.default_rng(SEED)
    is_directed = (matrix != matrix.T).nnz > 0
    pairs = np.column_stack((matrix if is_directed else triu(matrix)).tocoo().coords)
    changed = rng.random(len(pairs)) < 0.05
    pairs[changed, 1] = rng.permutation(pairs[changed, 1])
    later = csr_array((np.ones(len(pairs)), tuple(pairs.T)), matrix.shape)
    stays = np.flatnonzero(rng.random(len(labels)) > 0.02)
    start = np.where(rng.random(len(stays)) < 0.02, -1, labels[stays])
    return (later if is_directed else later + later.T)[stays][:, stays], start


def _cliques(count):
    return [(size,) for size in np.random.default_rng(SEED).integers(31, 51, count)]


def _planted_graphs():
    rng = np.random.default_rng(SEED)
    yield "40 near-cliques, density 0.8", with_groups(_cliques(40), seed=SEED)
    yield "400 near-cliques, density 0.8", with_groups(_cliques(400), seed=SEED)
    yield "40 at density 0.35", with_groups(_cliques(40), 0.35, seed=SEED)
    yield "40 bipartite cores", with_groups(rng.integers(15, 26, (40, 2)).tolist(), seed=SEED)
    country = generate_country(SUBSCRIBERS, rng)
    planted = [
        [set(np.flatnonzero(country.group == g).tolist())] for g in set(country.group) - {-1}
    ]
    yield "The country's groups", (from_pairs(country.ties, SUBSCRIBERS), planted)
