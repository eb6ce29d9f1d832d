"""The constants that decide how far a graph is divided, as they are now and as they were in 0.2.0.

The setting `spectral.rules` chooses between the two.
"""

from typing import Any, NamedTuple

import numpy as np

from callweave.settings.methods import SpectralSettings


class Rules(NamedTuple):
    """One set of constants.

    Attributes:
        is_calibrated: Whether the `threshold` follows random graphs, or the size of the graph.
        searches: The most seeds with which a small graph is searched.
        max_concentration: If two random ends of ties share a community at least this often, the
            graph counts as hardly split, and is searched again with simpler weights.
        sparse_strength: So is a small graph whose mean strength is below this. At a mean strength
            of 2, even a split that cuts no tie has a support of only 1.
        min_gain: The modularity that a later search must add to be preferred.
        relaxation: How far the triangle discount is weakened where triangles are normal. It is the
            exponent of `Ties.relax_discount`.
        warm_relaxation: The same for a split in a warm start, which takes ids from many members
            and so needs firmer evidence.
        split_margin: In a warm start, a split needs this much more than the threshold.
        merge_margin: In a warm start, two communities merge only if the support for keeping them
            apart is this far below the threshold.
        max_levels: The most nested levels, counting the communities themselves.
        spreads_levels: Whether the levels are spread over all sizes of group. Otherwise they are
            the first that four fixed resolutions give.
        max_core_share: The largest share of the nodes that the thesis's algorithm sets aside with
            the SCAN cores. In the thesis's graphs they hold 1% to 5%.
        restarts: How often the thesis's algorithm runs k-means for one split.
        shares_parts: Whether it divides a community into its share, by size, of the number that is
            wanted. Otherwise the first communities take all the parts, and the rest stay whole.
    """

    is_calibrated: bool = True
    searches: int = 6
    max_concentration: float = 0.5
    sparse_strength: float = 4
    min_gain: float = 0
    relaxation: float = 4
    warm_relaxation: float = 1
    split_margin: float = 0.05
    merge_margin: float = 0.3
    max_levels: int = 6
    spreads_levels: bool = True
    max_core_share: float = 0.05
    restarts: int = 10
    shares_parts: bool = True

    @staticmethod
    def of(settings: SpectralSettings) -> "Rules":
        """Return the rules that `spectral.rules` names."""
        return Rules() if settings.rules == "current" else SECOND_RELEASE

    def threshold(self, graph_size: int, margin: float, members: Any) -> Any:
        """Return the support (see `likelihood`) that a division of so many members needs.

        It is the next tenth above the most that the search finds in random graphs of that size,
        which `make benchmark ONLY=null` measures: 0.8 up to 30 members, and 0.9 from 100.
        """
        if self.is_calibrated:
            return np.interp(members, (30, 100), (0.8, 0.9)) + margin
        return np.interp(np.log10(max(graph_size, 1)), (3, 4), (0.8, 0.9)) + margin


SECOND_RELEASE = Rules(
    is_calibrated=False,
    searches=1,
    max_concentration=0.2,
    sparse_strength=0,
    min_gain=0.03,
    relaxation=2,
    warm_relaxation=2,
    split_margin=0.1,
    merge_margin=0.1,
    max_levels=4,
    spreads_levels=False,
    max_core_share=1,
    restarts=1,
    shares_parts=False,
)
