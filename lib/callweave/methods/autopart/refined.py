"""The default search: cut every group at once, let nodes settle, and merge what does not pay."""

from itertools import cycle, islice

import numpy as np
from numpy.random import Generator

from callweave.methods.autopart.cost import Grouping
from callweave.methods.autopart.links import Links
from callweave.methods.autopart.merging import merge_groups
from callweave.methods.autopart.proposals import Proposals
from callweave.methods.autopart.sweeps import inner_loop
from callweave.methods.labels import Labels

MOST_ROUNDS = 60
LEAST_GAIN = 2e-3  # share of the bits that a round must save to count as progress
ONLINE_GAIN = 5e-3
SWEEP_GAIN = 1e-3
MOST_SWEEPS = 6
MEMBERS_PER_PART = 50


def search(
    links: Links, start: Labels, most_blocks: int, rng: Generator, *, spectral_start: bool
) -> Labels:
    """Stop when each way of cutting has failed in turn, or at once if earlier labels still fit."""
    links = links.without_loops()
    if links.rows.nnz == 0:
        return np.zeros_like(start)
    proposals = Proposals(links, rng)
    ways = [proposals.by_degree, proposals.by_spectrum, proposals.by_neighbourhood]
    is_online = start.any()
    if is_online:  # only the spectrum shows a new cave wherever it is
        ways[:2] = ways[1::-1]
    best, failures = _settled(links, start, most_blocks), 0
    if spectral_start and not is_online:
        parts = max(2, min(most_blocks, links.size // MEMBERS_PER_PART))
        many = _settled(links, proposals.many_by_spectrum(best.labels, parts), most_blocks)
        best = min(best, many, key=lambda grouping: grouping.bits_with_labels)
    for number, cut in enumerate(islice(cycle(ways), MOST_ROUNDS)):
        halves = (2 * best.labels + cut(best.labels)).astype(np.int32)
        trial = _settled(links, halves, most_blocks)
        gain = 1 - trial.bits_with_labels / best.bits_with_labels
        best = trial if gain > 0 else best
        failures = 0 if gain > LEAST_GAIN else failures + 1
        if failures == len(ways) or (is_online and number == 0 and gain < ONLINE_GAIN):
            break
    return best.labels


def _settled(links: Links, labels: Labels, most_blocks: int) -> Grouping:
    def swept(current: Grouping) -> Grouping:
        return inner_loop(links, current, MOST_SWEEPS, as_published=False, least_gain=SWEEP_GAIN)

    return swept(merge_groups(swept(Grouping.of(links.rows, labels)), most_blocks))
