"""Judge overlapping groups by the F1 of their best matches."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

KIND_OF_TRUTH = {"household": "home", "friends": "social", "workplace": "work"}


def incidence(groups, members, size):
    """A row for each group of two or more, and those groups' names."""
    names, rows = np.unique(groups, return_inverse=True)
    matrix = csr_array((np.ones(len(rows)), (rows, members)), (len(names), size))
    kept = matrix.sum(axis=1) >= 2
    return matrix[kept], names[kept]


def best_f1(groups, others):
    """For each row of `groups`, the F1 of its best match among the `others`."""
    shared, best = (groups @ others.T).tocoo(), np.zeros(groups.shape[0])
    sizes = groups.sum(axis=1)[shared.row] + others.sum(axis=1)[shared.col]
    np.maximum.at(best, shared.row, 2 * shared.data / sizes)
    return best


def mean_best_f1(truth, found, size):
    """Both are lists of index arrays."""
    matrices = (
        incidence(np.repeat(np.arange(len(g)), list(map(len, g))), np.concatenate(g), size)[0]
        for g in (truth, found)
    )
    return best_f1(*matrices).mean()


def judged_circles(members, subscribers, kinds=None):
    """Judge the `id` and `circle` of `members` by a carrier's truth, among its own lines.

    `right_kind` is among the circles that match a true group at an F1 of 0.5 or more.
    """
    truth = subscribers.to_pandas()
    rows = pd.Index(truth["id"]).get_indexer(members["id"])
    found, names = incidence(np.asarray(members["circle"])[rows >= 0], rows[rows >= 0], len(truth))
    scores, matches = {}, []
    for column in KIND_OF_TRUTH:
        own = np.flatnonzero(truth[column] >= 0)
        true = incidence(truth[column].to_numpy()[own], own, len(truth))[0]
        scores[column] = best_f1(true, found).mean()
        matches.append(best_f1(found, true))
    best, likeliest = np.max(matches, axis=0), np.argmax(matches, axis=0)
    is_right = kinds is not None and kinds[names] == np.array([*KIND_OF_TRUTH.values()])[likeliest]
    return SimpleNamespace(
        **scores,
        mean=np.mean([*scores.values()]),
        precision=best.mean(),
        memberships=(rows >= 0).sum() / len(truth),
        right_kind=np.nan if kinds is None else is_right[best >= 0.5].mean(),
    )


def judged_run(run, carrier):
    kinds = run["circle_groups"].to_pandas().set_index("circle")["kind"]
    return judged_circles(run["circles"].to_pandas(), carrier.subscribers(), kinds)
