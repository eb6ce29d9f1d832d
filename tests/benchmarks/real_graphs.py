"""Score spectral clustering on public and random graphs, and check its confidence values."""

from functools import partial
from unittest.mock import patch

import numpy as np
from sklearn.metrics import adjusted_mutual_info_score as ami

from callweave import spectral_communities
from callweave.methods.spectral import levels
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.likelihood import support
from callweave.methods.spectral.rules import Rules
from callweave.methods.spectral.splitting import split
from callweave.methods.spectral.ties import Ties
from callweave.settings.methods import SpectralSettings
from tests.benchmarks import peers
from tests.benchmarks.communities import SEED, lfr_graph
from tests.benchmarks.measuring import header, row
from tests.benchmarks.one_carrier import months
from tests.support import public
from tests.support.graphs import country_graph, giant, is_right, planted, random_graph

BANDS = (0, 0.4, 0.6, 0.8, 0.95, 0.99, 1.01)
CHOSEN_ON_THESE_GRAPHS = {"relaxation": (1, 2, 3, 4, 6), "MIN_MODULARITY_SHARE": (0, 0.7, 0.8, 0.9)}


@public.or_skipped
def labelled():
    """Print the AMI of callweave and of other methods on public graphs with known classes."""
    names = "callweave", "Its best level", "Leiden", "Infomap, top level", "Infomap, flat", "PLM"
    header("Graph", *names, "Leiden's best resolution", "Communities: callweave, true")
    scores = []
    for name, (matrix, truth) in _labelled_graphs():
        found, trials = spectral_communities(matrix), 10 if len(truth) < 10_000 else 2
        score = partial(_score, truth)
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


@public.or_skipped
def papers_algorithm():
    """Print the AMI of the thesis's algorithms and of scikit-learn's, given the true number."""
    options = {name: {"algorithm": name} for name in ("paper", "sdp")}
    options["paper, as in 0.2.0"] = {"algorithm": "paper", "rules": "0.2.0"}
    header("Graph", *options, "scikit-learn", "Its best of six settings")
    scores = []
    for name, (matrix, truth) in _labelled_graphs(max_nodes=10_000):
        k, score = len(set(truth) - {-1}), partial(_score, truth)
        own = [
            np.mean([score(spectral_communities(matrix, k, seed, **o).labels) for seed in range(3)])
            for o in options.values()
        ]
        theirs = [score(labels) for labels in peers.scikit_learn(matrix, k)]
        scores.append([*own, theirs[0], max(theirs)])
        row(name, *scores[-1])
    row("Mean", *np.mean(scores, axis=0))


@public.or_skipped
def left_out():
    """Print the mean AMI when each graph is scored with the constant that is best for the rest."""
    graphs = [graph for _, graph in _labelled_graphs()]
    header("Constant", "Values", "Mean AMI with each", "With each graph left out of the choice")
    for name, values in CHOSEN_ON_THESE_GRAPHS.items():
        scores = []
        for value in values:
            if name in Rules._fields:
                changed = patch.object(Rules, "of", return_value=Rules(**{name: value}))
            else:
                changed = patch.object(levels, name, value)
            with changed:
                scores.append([_score(t, spectral_communities(m).labels) for m, t in graphs])
        scores = np.array(scores)
        chosen = (scores.sum(axis=1, keepdims=True) - scores).argmax(axis=0)
        means = ", ".join(f"{mean:.3f}" for mean in scores.mean(axis=1))
        row(name, str(values), means, scores[chosen, np.arange(len(graphs))].mean())


def _labelled_graphs(max_nodes=np.inf):
    for name in (*public.CONVERTED, *public.LABELLED):
        if len((graph := public.labelled_graph(name))[1]) <= max_nodes:
            yield name, graph


def _score(truth, labels):
    return ami(truth[truth >= 0], labels[truth >= 0])


def null_support():
    """Print the support that splits of random graphs reach by chance.

    The search is run with several low thresholds, so that it returns parts that it would merge.
    """
    degrees = (2, 3, 6, 12)
    header("Nodes", *(f"Degree {degree}: median, highest" for degree in degrees))
    for nodes in (15, 30, 100, 300, 1000, 10_000):
        cells = []
        for degree in degrees:
            supports = []
            for seed in range(60 if nodes < 1000 else 10):
                graph = Graph.of(random_graph(nodes, degree, heavy_tailed=seed % 2, seed=seed))
                ties = Ties.of(graph, np.zeros(graph.size, bool), triangles=None)
                splits = (
                    split(
                        lambda _, t=threshold: t,
                        SpectralSettings(),
                        ties,
                        np.random.default_rng(seed),
                    )
                    for threshold in (0.3, 0.5, 0.65, 0.8)
                )
                supports.append(max(0 if p is None else support(ties.plain, p) for p in splits))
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
    header("Graph", *(f"From {low}: given, right, share" for low in BANDS[:-1]))
    for name, (matrix, truth) in graphs.items():
        found = spectral_communities(matrix)
        _calibration_row(name, found.confidence, is_right(found.labels, truth))
    settings = {}
    for name in ("Carrier, whole job", "Carrier, a quarter of the memory"):
        for series, carrier in months(SEED, **settings):
            run = series.add(carrier).run
            rows = run["assignments"].to_pandas().dropna(subset="community")
            rows = rows.merge(carrier.subscribers().to_pandas(), on="id")
            right = is_right(rows["community"].to_numpy(int), rows["settlement"].to_numpy())
            _calibration_row(name, rows["confidence"].to_numpy(), right)
            settings = {"driver.memory_gb": run.manifest["metrics"]["matrix_gb"] / 4}


def _calibration_row(name, confidence, right):
    band = np.digitize(confidence, BANDS) - 1
    members = [band == at for at in range(len(BANDS) - 1)]
    row(
        name,
        *(
            f"{confidence[m].mean():.2f}, {right[m].mean():.2f}, {m.mean():.0%}" if m.any() else ""
            for m in members
        ),
    )
