"""Warm starts keep communities and spokes stable from month to month, yet find real changes."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave import InputError, spectral_communities, spoken
from callweave.generators.country import generate_country
from tests.support.graphs import (
    any_graph,
    from_pairs,
    is_each_connected,
    planted,
    recovery,
    with_groups,
)
from tests.support.months import Tracker, members, resettled, usual_id, without


def test_a_year_of_warm_starts_keeps_ids_and_is_as_accurate_as_fresh_runs():
    rng = np.random.default_rng(7)
    tracker = Tracker(country := generate_country(20_000, rng))
    for _ in range(12):
        tracker.refresh(country := country.a_month_later(rng))
        towns = country.settlement[tracker.rows]
        assert tracker.kept > 0.95
        fresh = nmi(towns, spectral_communities(tracker.matrix).labels)
        assert nmi(towns, tracker.ids[tracker.rows]) > fresh - 0.01


@pytest.mark.parametrize("seed", [10, 11, 12])
def test_planted_changes_are_found_in_their_month(seed):
    rng = np.random.default_rng(seed)
    country = generate_country(40_000, rng)
    towns = np.argsort(-np.bincount(country.settlement))
    host, guest, parted, gone, new, lure = (members(country, town) for town in towns[1:7])
    tracker = Tracker(without(country, new))
    was = {name: usual_id(tracker.ids, who) for name, who in (("guest", guest), ("gone", gone))}
    was["parted"], unused = usual_id(tracker.ids, parted), tracker.first_new
    movers = rng.choice(members(country, towns[0]), 100, replace=False)
    rest, leavers = np.split(parted, [2 * len(parted) // 3])

    country = resettled(country.a_month_later(rng), np.concatenate([host, guest]), towns[1], rng)
    country = resettled(resettled(country, leavers, len(towns), rng), movers, towns[6], rng)
    links = tracker.refresh(without(country, gone))

    ids = tracker.ids
    assert (was["guest"], usual_id(ids, host), "merged") in links
    assert usual_id(ids, rest) == was["parted"]
    assert (was["parted"], usual_id(ids, leavers), "split") in links
    assert was["gone"] not in {link.previous for link in links}
    assert usual_id(ids, new) >= unused
    assert usual_id(ids, new) not in {link.present for link in links}
    assert (ids[movers][ids[movers] >= 0] == usual_id(ids, lure)).mean() > 0.75


@pytest.mark.parametrize("count", [8, 60])
def test_ids_are_kept_when_the_number_of_communities_is_fixed(count):
    rng = np.random.default_rng(8)
    tracker = Tracker(country := generate_country(20_000, rng), n_communities=count)
    for _ in range(3):
        tracker.refresh(country := country.a_month_later(rng))
        assert tracker.kept > 0.9
        assert len(tracker.paths) == count


def test_a_community_whose_halves_no_longer_touch_becomes_two():
    matrix, truth = planted([60, 50, 40], 0.3, 0.01)
    cut = matrix.toarray() * (truth[:, None] + truth != 1)
    found = spectral_communities(from_pairs(np.argwhere(cut), 150), start=truth // 2)
    assert found.labels.tolist() == truth.tolist()


def test_a_warm_start_keeps_the_previous_hierarchy():
    matrix, truth = planted([60, 50, 40], 0.3, 0.01)
    paths = {70: [0, 1, 0], 71: [0, 0], 72: [0, 1, 1]}
    found = spectral_communities(matrix, start=truth + 70, start_paths=paths)
    assert found.paths == [(0, 0, 0), (0, 1), (0, 0, 1)]


@given(any_graph(), st.data())
def test_any_start_gives_connected_leaves_of_a_tree(matrix, data):
    n = matrix.shape[0]
    start = data.draw(st.lists(st.integers(-1, 4), min_size=n, max_size=n))
    found = spectral_communities(matrix, start=start)
    assert is_each_connected(matrix, found.labels)
    assert len(set(found.paths)) == len(found.paths) == found.labels.max() + 1
    assert not any(path[:end] in found.paths for path in found.paths for end in range(len(path)))
    groups = [np.flatnonzero(np.equal(start, label)) for label in range(5)]
    assert all(len(group) >= 8 for group in spoken(matrix, start=groups).groups)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (spectral_communities, {"start": [0]}),
        (spectral_communities, {"start": [0, 1], "start_paths": {0: [0]}}),
        (spoken, {"start": [[0, 2]]}),
    ],
)
def test_a_start_that_does_not_fit_is_refused(method, options):
    with pytest.raises(InputError, match="start"):
        method(from_pairs([(0, 1)], 2), **options)


def test_spoken_keeps_groups_that_hold_drops_the_others_and_finds_new_ones():
    n, rng = 30_000, np.random.default_rng(0)
    matrix, groups = with_groups([(30,)] * 10 + [(20, 20)] * 4, nodes=n, edges=75_000)
    new = rng.choice(n, (3, 45), replace=False)
    pairs = [pair for group in new[1:] for pair in combinations(group, 2) if rng.random() < 0.35]
    known = [sorted(set().union(*sides)) for sides in groups[2:-2]]
    found = spoken(matrix + from_pairs(pairs, n), start=[*known, new[0]])
    assert recovery(groups + [[set(group.tolist())] for group in new[1:]], found.groups)[0] == 1
    assert (len(found.groups), found.kinds.count("bipartite")) == (16, 4)
