"""Alternate between splitting communities top-down and refining the partition as a whole.

The algorithms `block_model` and `refined` share this search, which is the project's own design.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg.memory import release_free_memory
from callweave.linalg.ordering import by_label, inverse
from callweave.linalg.progress import report
from callweave.linalg.threads import CACHED_NODES, in_parallel, on_any_machine
from callweave.methods.labels import Labels, Nodes, members_of
from callweave.methods.spectral.hierarchy import Communities, Leaf, Path, community_rng
from callweave.methods.spectral.likelihood import Threshold
from callweave.methods.spectral.merging import Exemption, merge_unsupported
from callweave.methods.spectral.moves import move_nodes
from callweave.methods.spectral.redistribute import reconnect
from callweave.methods.spectral.splitting import MIN_SPLIT_SIZE
from callweave.methods.spectral.ties import Ties
from callweave.methods.spectral.warm_start import WarmStart

# The cap on how many times the communities are split and then refined.
PASSES = 2
# The cap on the depth of recursive splitting in one pass.
MAX_DEPTH = 100
# After refinement, a community is tested for a split again if the nodes that joined or left it are
# more than this share of its size.
RETRY_CHANGED_SHARE = 0.2

# Returns the parts of one community, or None to leave it whole. It must be picklable, because it
# may be sent to another machine.
Split = Callable[[Ties, Generator], Labels | None]
# Returns an improved partition of the whole graph.
Refine = Callable[[Communities], Communities]


class _Part(NamedTuple):
    """A community that is waiting to be split.

    Attributes:
        leaf: Its path, and its members as nodes of the whole graph.
        parent: The ties of the community that it was split from.
        nodes: Its members as nodes of `parent`.
        position: Numbers the nodes of `parent` part by part, for `Ties.subgraph`.
    """

    leaf: Leaf
    parent: Ties
    nodes: Nodes
    position: Nodes


def split_and_refine(
    ties: Ties, found: Communities, split: Split, refine: Refine | None, seed: int
) -> Communities:
    """Split the communities recursively and then refine the whole partition, up to `PASSES` times.

    After the first pass, only the communities that refinement changed much are tested again.

    Args:
        ties: The graph, with its plain and discounted weights.
        found: The partition to begin with.
        split: Returns the parts of one community, or None to leave it whole.
        refine: Improves the whole partition. If it is None, the search ends after the first splits.
        seed: The seed of all random draws.
    """
    should_split = np.ones(len(found.paths), bool)
    for pass_number in range(PASSES):
        # No two pairs of a seed and a pass get the same random draws.
        divided = split_recursively(ties, found, should_split, split, seed * PASSES + pass_number)
        if ties.plain.size > CACHED_NODES:  # The threads' heaps are full of freed subgraphs.
            release_free_memory()
        if len(divided.paths) == len(found.paths) or not refine:
            return divided
        found = refine(divided)
        should_split = _changed_share(divided, found) > RETRY_CHANGED_SHARE
    return found


def split_recursively(
    ties: Ties,
    found: Communities,
    should_split: NDArray,
    split: Split,
    seed: int,
    depth: int = MAX_DEPTH,
) -> Communities:
    """Split the chosen communities, and then their parts, until `split` leaves each one whole.

    All the communities at one depth are split in parallel.

    Args:
        ties: The graph, with its plain and discounted weights.
        found: Its communities.
        should_split: Whether to try each community.
        split: Returns the parts of one community, or None to leave it whole.
        seed: The seed from which each community's generator is derived.
        depth: The most splits in succession.
    """
    try_split, position = partial(_try_split, split, seed), inverse(by_label(found.labels))
    should_split = should_split & (found.sizes >= MIN_SPLIT_SIZE)
    leaves = list(zip(found.leaves(), should_split, strict=True))
    done = [leaf for leaf, is_chosen in leaves if not is_chosen]
    waiting = [_Part(leaf, ties, leaf[1], position) for leaf, is_chosen in leaves if is_chosen]
    for _ in range(depth):
        if not waiting:
            break
        report(f"testing {len(waiting):,} communities for a split, with {len(done):,} settled")
        # The largest go first, so that the threads finish at about the same time.
        waiting.sort(key=lambda part: -len(part.nodes))
        subgraphs = in_parallel(lambda p: p.parent.subgraph(p.nodes, p.position), waiting)
        tried, waiting = [part.leaf for part in waiting], []
        paths = [path for path, _ in tried]
        outcomes = on_any_machine(try_split, list(zip(subgraphs, paths, strict=True)))
        for leaf, subgraph, parts in zip(tried, subgraphs, outcomes, strict=True):
            if parts is None:
                done.append(leaf)
            else:
                waiting += _parts_of(leaf, subgraph, parts)
    return Communities.of(done + [part.leaf for part in waiting], ties.plain.size)


def _parts_of(leaf: Leaf, ties: Ties, parts: Labels) -> list[_Part]:
    (path, nodes), members = leaf, members_of(parts)
    position = inverse(np.concatenate(members))
    return [
        _Part(((*path, number), nodes[rows]), ties, rows, position)
        for number, rows in enumerate(members)
    ]


def refine_partition(
    ties: Ties,
    found: Communities,
    threshold: Threshold,
    exempt: Exemption | None = None,
    *,
    discounted_moves_first: bool = True,
) -> Communities:
    """Correct earlier splits by moving nodes and merging communities across the whole hierarchy.

    Args:
        ties: The graph, with its plain and discounted weights.
        found: Its communities.
        threshold: The support that two adjacent communities need to stay apart.
        exempt: Names further pairs that must stay apart.
        discounted_moves_first: Whether to begin with moves under the discounted weights.

    Returns:
        The improved communities, each of them connected.
    """
    report(f"refining {len(found.paths):,} communities")
    labels: Labels = found.labels
    if discounted_moves_first:
        # Under the plain weights, friends who are in the wrong community hold each other there.
        labels = move_nodes(ties.discounted, labels, sweeps=2)
    found = found.with_labels(move_nodes(ties.plain, labels, sweeps=3))
    found = merge_unsupported(ties, found, threshold, exempt)
    return found.with_labels(reconnect(ties.plain, move_nodes(ties.plain, found.labels, sweeps=2)))


def refine_warm_start(
    ties: Ties,
    found: Communities,
    threshold: Threshold,
    exempt: Exemption | None = None,
    *,
    previous: Labels | None = None,
) -> Communities:
    """Refine a warm start's partition by moves and merges, with a bias against moving any node.

    Args:
        ties: The graph, with its plain and discounted weights.
        found: Its communities.
        threshold: The support that two adjacent communities need to stay apart.
        exempt: Names further pairs that must stay apart.
        previous: The community that each node leans towards. By default, its current one.

    Returns:
        The improved communities, each of them connected.
    """
    previous = found.labels if previous is None else previous
    found = found.with_labels(move_nodes(ties.plain, found.labels, sweeps=3, previous=previous))
    found = merge_unsupported(ties, found, threshold, exempt)
    return found.with_labels(reconnect(ties.plain, found.labels))


def move_nodes_only(ties: Ties, start: WarmStart) -> Communities:
    """Update a warm start by moving nodes, without testing communities for splits or merges.

    This is used under `--clusters`, `max_size` or `level`, where those tests would undo the
    splits and merges that the previous run forced in order to meet that setting.
    """
    found, previous = start
    labels = move_nodes(ties.plain, found.labels, sweeps=3, use_size_prior=False, previous=previous)
    return found.with_labels(reconnect(ties.plain, labels))


def _try_split(split: Split, seed: int, community: tuple[Ties, Path]) -> Labels | None:
    """Apply `split` to one community's ties, with the random generator that belongs to its path."""
    return split(community[0], community_rng(seed, community[1]))


def _changed_share(before: Communities, after: Communities) -> np.ndarray:
    """Return the nodes that joined or left each community of `after`, as a share of its size.

    Communities are matched by their path in the tree of splits, so each path of `after` must also
    be in `before`.
    """
    label_of_path = {path: c for c, path in enumerate(before.paths)}
    old_label = np.array([label_of_path[path] for path in after.paths])
    stayed = np.bincount(after.labels, old_label[after.labels] == before.labels)
    return (after.sizes + before.sizes[old_label] - 2 * stayed) / after.sizes
