"""Compare circles with Leiden, and measure what a classifier learns from the table `features`."""

import numpy as np
import pandas as pd
from pyarrow.csv import read_csv
from scipy.sparse import csr_array
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict

from callweave import circles
from callweave.methods.labels import members_of
from tests.benchmarks import peers
from tests.benchmarks.measuring import callweave, header, row, scratch
from tests.benchmarks.one_carrier import months
from tests.support import public
from tests.support.matching import mean_best_f1, score_circles, score_run_circles

RESOLUTIONS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
BY_DIRECTION = ["called", "callers", "calls_made", "calls_received"]


def small_groups():
    """Print how well circles match the true groups of a simulated carrier and of public graphs."""
    names = "Households", "Friends", "Workplaces", "Mean", "Precision", "Circles a person"
    header("Market share", "Method", *names, "Right kind")
    for share in (0.2, 0.35, 0.9):
        for series, carrier in months(11, share, methods=["circles"]):
            run = series.add_calls(carrier)
            _row(share, "callweave", score_run_circles(run, carrier))
            if share == 0.35:
                _print_baselines(run, carrier)
                later = series.add_calls(carrier.a_month_later(series.rng))
                _row(share, "callweave, second month", score_run_circles(later, carrier))
                kept = _share_kept(run, later)
    print(f"\nMemberships that keep their circle's id in the second month: {kept}\n")
    if public.FOLDER.is_dir():
        header("Graph", "callweave", "Leiden at its best resolution")
        for name, (matrix, truth) in _labelled():
            rivals = (members_of(peers.leiden_cpm(matrix, r)) for r in RESOLUTIONS)
            scores = [
                mean_best_f1(truth, g, matrix.shape[0]) for g in (circles(matrix).groups, *rivals)
            ]
            row(name, scores[0], max(scores[1:]))


def features():
    """Print how well a classifier predicts the classes of the BUPT data set from `features`.

    Columns that depend on the direction of calls are left out, because the order of each pair in
    that file reveals the classes.
    """
    header("Columns", "AUC, each class against the rest", "AUC, any class against the commonest")
    for _, edges in public.present({"BUPT": "labelled/bupt-calls/edges.csv.gz"}):
        with scratch() as folder:
            rows = callweave(folder, "run", edges).run["features"].to_pandas().dropna(axis=1)
        classes = read_csv(edges.with_name("labels.csv.gz")).to_pandas().set_index("id")["group"]
        truth, folds = (
            classes[rows["id"].astype(int)],
            StratifiedKFold(5, shuffle=True, random_state=0),
        )
        every = pd.get_dummies(rows.drop(columns=["id", *BY_DIRECTION]))
        for name, columns in (("`contacts`", rows[["contacts"]]), ("All", every)):
            model = HistGradientBoostingClassifier(random_state=0)
            chances = cross_val_predict(model, columns, truth, cv=folds, method="predict_proba")
            row(
                name,
                roc_auc_score(truth, chances, multi_class="ovr"),
                roc_auc_score(truth == 0, chances[:, 0]),
            )


def _row(share, method, found):
    scores = found.household, found.friends, found.workplace, found.mean, found.precision
    kind = "" if np.isnan(found.right_kind) else f"{found.right_kind:.0%}"
    row(f"{share:.0%}", method, *map(float, scores), f"{found.memberships:.2f}", kind)


def _print_baselines(run, carrier):
    """Print the scores of circles without call times, and of Leiden at its best resolution."""
    ties = run["ties"].to_pandas()
    ends, ids = pd.factorize(pd.concat([ties["src"], ties["dst"]]))
    matrix = csr_array((ties["calls"], tuple(ends.reshape(2, -1))), (len(ids),) * 2)
    matrix, truth = matrix + matrix.T, carrier.subscribers()
    groups = circles(matrix).groups
    numbers = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    members = {"id": ids[np.concatenate(groups)], "circle": numbers}
    _row(0.35, "callweave, without times", score_circles(members, truth))
    tried = (
        score_circles({"id": ids, "circle": peers.leiden_cpm(matrix, r)}, truth)
        for r in RESOLUTIONS
    )
    _row(0.35, "Leiden, at its best resolution", max(tried, key=lambda found: found.mean))


def _share_kept(run, later):
    """Return, for each kind of circle, the share of memberships that the later run also has."""
    then = run["circles"].to_pandas().merge(run["circle_groups"].to_pandas())
    kept = then.merge(later["circles"].to_pandas(), on=["id", "circle"])
    return (kept["kind"].value_counts() / then["kind"].value_counts()).round(2).to_dict()


def _labelled():
    yield "dblp-sample", public.dblp_groups()
    for name in ("football", "email-eu-core", "workplace-2015"):
        matrix, classes = public.labelled_graph(name)
        yield name, (matrix, [np.flatnonzero(classes == c) for c in set(classes) - {-1}])
