"""The default algorithm: split while there is evidence, then mend the whole, and do both again."""

from functools import partial
from itertools import repeat

import numpy as np

from callweave.linalg.threads import in_parallel, on_any_machine
from callweave.methods.labels import Labels, Nodes, members_of
from callweave.methods.spectral.hierarchy import Communities, Leaf, Path, children, draws
from callweave.methods.spectral.merging import merge_unsupported
from callweave.methods.spectral.moves import move_nodes
from callweave.methods.spectral.redistribute import reconnect
from callweave.methods.spectral.splitting import SMALLEST_TO_SPLIT, Bar, split
from callweave.methods.spectral.ties import Ties
from callweave.settings.tree import SpectralSettings

BAR = Bar(split=0.9, pair=1.05, knit=1.6)
UNDISCOUNTED_BAR = Bar(split=1.1, pair=1.1, knit=1.1)
PASSES = 2
MOST_DEPTH = 100
RETRY_AFTER = 0.2  # of a community's members have changed

Task = tuple[Leaf, Ties, Nodes]  # a community, its parent's ties, and its rows among them


def cluster(
    ties: Ties, components: Communities, settings: SpectralSettings, seed: int
) -> Communities:
    found = _split_and_mend(ties, components, BAR, settings, seed)
    if len(found.paths) == len(components.paths) and ties.discounted is not ties.plain:
        # Nothing stands out but, perhaps, the triangles. Weak communities are better than none.
        undiscounted = ties._replace(discounted=ties.plain)
        if ties.discounted.weights.sum() < 0.95 * ties.plain.weights.sum():
            found = _split_and_mend(undiscounted, components, UNDISCOUNTED_BAR, settings, seed)
    return found


def _split_and_mend(
    ties: Ties, found: Communities, bar: Bar, settings: SpectralSettings, seed: int
) -> Communities:
    is_due = np.ones(len(found.paths), bool)
    for number in range(PASSES):
        count = len(found.paths)
        divided = _divided(ties, found, is_due, bar, settings, seed=seed * PASSES + number)
        if len(divided.paths) == count or not settings.refine:
            return divided
        found = _mended(ties, divided, bar)
        is_due = _changed_share(divided, found) > RETRY_AFTER
    return found


def _divided(
    ties: Ties,
    found: Communities,
    is_due: np.ndarray,
    bar: Bar,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Split the communities that are due, and their parts, a level at a time."""
    attempt = partial(_attempt, bar, settings, seed)
    is_due = is_due & (found.sizes >= SMALLEST_TO_SPLIT)
    leaves = found.leaves()
    done = [leaf for leaf, due in zip(leaves, is_due, strict=True) if not due]
    level = [(leaf, ties, leaf[1]) for leaf, due in zip(leaves, is_due, strict=True) if due]
    for _ in range(MOST_DEPTH):
        level.sort(key=lambda task: -len(task[2]))  # long tasks first, so threads end together
        leaves = [leaf for leaf, _, _ in level]
        owns = in_parallel(lambda task: task[1].among(task[2]), level)
        outcomes = on_any_machine(
            attempt, [(own, leaf[0]) for own, leaf in zip(owns, leaves, strict=True)]
        )
        level = []
        for leaf, own, parts in zip(leaves, owns, outcomes, strict=True):
            if parts is None:
                done.append(leaf)
            else:
                level += zip(children(leaf, parts), repeat(own), members_of(parts))
    return Communities.of(done + [task[0] for task in level], ties.plain.size)


def _attempt(
    bar: Bar, settings: SpectralSettings, seed: int, community: tuple[Ties, Path]
) -> Labels | None:
    return split(community[0], bar, settings, draws(seed, community[1]))


def _mended(ties: Ties, found: Communities, bar: Bar) -> Communities:
    """Let nodes and whole communities cross the borders of earlier splits."""
    labels: Labels = found.labels
    if ties.is_knit().mean() < 0.5:
        # At a discount, a circle of friends on the wrong side no longer holds itself there.
        labels = move_nodes(ties.discounted, labels, sweeps=2)
    found = found.relabelled(move_nodes(ties.plain, labels, sweeps=3))
    found = merge_unsupported(ties, found, bar)
    return found.relabelled(reconnect(ties.plain, move_nodes(ties.plain, found.labels, sweeps=2)))


def _changed_share(before: Communities, after: Communities) -> np.ndarray:
    """For each community now, its newcomers and leavers as a share of its size."""
    number = {path: c for c, path in enumerate(before.paths)}
    was = np.array([number[path] for path in after.paths])
    stayed = np.bincount(after.labels, was[after.labels] == before.labels)
    return (after.sizes + before.sizes[was] - 2 * stayed) / after.sizes
