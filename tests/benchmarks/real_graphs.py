"""Score spectral clustering on public and random graphs, and check its confidence values."""

import numpy as np
from sklearn.metrics import adjusted_mutual_info_score as ami

from callweave import spectral_communities
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.likelihood import support
from callweave.methods.spectral.splitting import split
from callweave.methods.spectral.ties import Ties
from callweave.settings.methods import SpectralSettings
from tests.benchmarks import peers
from tests.benchmarks.communities import SEED, lfr_graph
from tests.benchmarks.measuring import header, row
from tests.benchmarks.one_carrier import months
from tests.support import public
from tests.support.graphs import country_graph, giant, is_right, planted, random_graph

BANDS = (0, 0.4, 0.6, 0.8, 0.85, 0.95, 0.99, 1.01)


def labelled():
    """Print the AMI of callweave and of other methods on public graphs with known classes."""
    if not public.FOLDER.is_dir():
        print("The public graphs are absent; set CALLWEAVE_DATA.")
        return
    names = "callweave", "Its best level", "Leiden", "Infomap, top level", "Infomap, flat", "PLM"
    header("Graph", *names, "Leiden's best resolution", "Communities: callweave, true")
    scores = []
    for name in (*public.CONVERTED, *public.LABELLED):
        matrix, truth = public.labelled_graph(name)
        found, trials = spectral_communities(matrix), 10 if len(truth) < 10_000 else 2

        def score(labels, truth=truth):
            return ami(truth[truth >= 0], labels[truth >= 0])

        others = (
            peers.leiden(matrix),
            *(peers.infomap(matrix, trials, flat=flat) for flat in (False, True)),
            peers.plm(matrix),
        )
        own_scores = score(found.labels), max(map(score, found.levels))
        peer_scores = [*(score(labels) for labels, _ in others), peers.best_leiden(matrix, score)]
        scores.append([*own_scores, *peer_scores])
        row(
            name,
            *(f"{s:.2f}" for s in scores[-1]),
            f"{len(found.paths):,}, {len(set(truth) - {-1}):,}",
        )
    row("Mean", *np.mean(scores, axis=0), "")


def null_support():
    """Print the support that splits of random graphs reach by chance.

    The threshold is lowered to 0.5, so that the search returns parts that it would otherwise merge.
    """
    degrees = (3, 6, 12)
    header("Nodes", *(f"Degree {degree}: median, highest" for degree in degrees))
    for nodes in (30, 100, 1000, 10_000):
        cells = []
        for degree in degrees:
            supports = []
            for seed in range(20):
                graph = Graph.of(random_graph(nodes, degree, heavy_tailed=seed % 2, seed=seed))
                ties = Ties.of(graph, np.zeros(graph.size, bool), triangles=None)
                parts = split(0.5, SpectralSettings(), ties, np.random.default_rng(seed))
                supports.append(0.5 if parts is None else support(ties.plain, parts))
            cells.append(f"{np.median(supports):.2f}, {max(supports):.2f}")
        row(nodes, *cells)


def calibration():
    """Print, for each band of confidence, its mean and the share of nodes placed rightly."""
    blocks, truth = planted([250] * 16, 0.02, 0.0008, SEED)
    matrix, rows = giant(blocks)
    graphs = {
        "Planted partition": (matrix, truth[rows]),
        "LFR, degree 6": lfr_graph(6, 0.3),
        "Country": country_graph(70_000, SEED),
    }
    header("Graph", *(f"From {low}: given, right" for low in BANDS[:-1]))
    for name, (matrix, truth) in graphs.items():
        found = spectral_communities(matrix)
        _calibration_row(name, found.confidence, is_right(found.labels, truth))
    for series, carrier in months(SEED):
        rows = series.add(carrier).run["assignments"].to_pandas().dropna(subset="community")
        rows = rows.merge(carrier.subscribers().to_pandas(), on="id")
        right = is_right(rows["community"].to_numpy(int), rows["settlement"].to_numpy())
        _calibration_row("Carrier, whole job", rows["confidence"].to_numpy(), right)


def _calibration_row(name, confidence, right):
    band = np.digitize(confidence, BANDS) - 1
    members = [band == at for at in range(len(BANDS) - 1)]
    row(
        name,
        *(f"{confidence[m].mean():.2f}, {right[m].mean():.2f}" if m.any() else "" for m in members),
    )
