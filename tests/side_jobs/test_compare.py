"""`compare` measures each trial as a run would, and refuses settings that cannot vary."""

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import triu
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave import InputError
from callweave.settings.loading import load_settings
from callweave.side_jobs.trials import trials_of
from tests.support.browser import opened
from tests.support.commands import finished, written
from tests.support.graphs import planted, sets_of


def test_a_trials_measures_match_a_run_with_the_same_method(tmp_path, browser):
    matrix, truth = planted([70, 60, 50, 40], 0.2, 0.02)
    pairs = np.column_stack(triu(matrix).coords).tolist()
    edges = written(tmp_path / "edges.csv", pairs, "src,dst")
    known = written(tmp_path / "truth.csv", enumerate(truth), "id,town")
    run = finished(
        tmp_path / "run", "run", edges, "--methods", "divide-merge,cliques", "--clusters", 3
    )
    compared = finished(
        *(tmp_path / "compared", "compare", edges, "--attributes", known, "--clusters", 3),
        *("--methods", "divide-merge,cliques,spoken,autopart", "--weights", "unweighted,jaccard"),
        *("--vary", "cliques.size=3,4"),
    )

    trials = {(t["method"], t["weight"], t["settings"]): t for t in compared["trials"].to_pylist()}
    assert len(trials) == 10
    graph, rows = nx.Graph([list(map(str, pair)) for pair in pairs]), run["assignments"].to_pylist()
    row = trials["divide_merge", "unweighted", ""]
    assert row["communities"] == 3
    assert row["modularity"] == pytest.approx(
        nx.community.modularity(graph, sets_of(rows, "community"))
    )
    towns, labels = zip(*((truth[int(r["id"])], r["community"]) for r in rows), strict=True)
    assert row["nmi_town"] == pytest.approx(nmi(towns, labels))
    expected = sorted(map(sorted, nx.community.k_clique_communities(graph, 4)))
    assert sets_of(run["clique_communities"].to_pylist(), "clique_community") == expected
    assert trials["cliques", "jaccard", "size=4"]["placed"] == len(set().union(*expected)) / 220
    with opened(browser, compared.folder / "report.html") as page:
        assert page.locator("#grid tr").count() == 11
        heights = page.locator("#grid tr").evaluate_all("rows => rows.map((r) => r.offsetHeight)")
        assert max(heights) < 40, "a number is broken across lines"
        assert page.locator("figure canvas").count() == len(row) - 3


def test_each_trial_has_its_algorithms_own_defaults_and_what_the_user_set():
    chosen = {"compare.methods": "spectral,sdp", "spectral.dimensions": 5}
    own = [trial.settings.spectral for trial in trials_of(load_settings(None, chosen))]
    assert [(s.branching, s.dimensions) for s in own] == [(16, 5), (8, 5)]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("scan.mu=2,3", "built once"),
        ("spectral.branchng=2", "nearest"),
        ("seed=1,x", "cannot be"),
        ("spoken.min_size=5", "none of the methods"),
    ],
)
def test_what_cannot_vary_is_refused(vary, message):
    with pytest.raises(InputError, match=message):
        trials_of(load_settings(None, {"compare.vary": [vary]}))
