"""The result of `spectral_communities`."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.ordering import inverse
from callweave.linalg.threads import using_threads
from callweave.methods.labels import Labels, Nodes, renumber_by_size
from callweave.methods.spectral.confidence import label_confidence
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.levels import nested_levels, supported_parts
from callweave.methods.spectral.rules import Rules
from callweave.methods.spectral.ties import Ties
from callweave.settings.methods import SpectralSettings


@dataclass(frozen=True)
class Clustering(Communities):
    """The communities that `spectral_communities` found.

    `levels` and `confidence` are each computed when they are first read.

    Attributes:
        labels: The community of each row. Communities are numbered from 0 by decreasing size.
        paths: The position of each community in the hierarchy, as a tuple: its connected
            component, and then the part that it fell in at each split. Components, and the parts
            of each split, are numbered by decreasing size.
        levels: Up to six nested arrays of labels, coarsest first. `labels` is one of them.
        confidence: For each row, the probability that it belongs to its community.

    Examples:
        >>> import numpy as np, scipy.sparse as sp
        >>> from callweave import spectral_communities
        >>> A = sp.block_diag([np.ones((6, 6)), np.ones((5, 5)), np.ones((2, 2))], format="lil")
        >>> A[0, 6] = 1  # joins the first two cliques into one component
        >>> found = spectral_communities(A)
        >>> found.labels.tolist()
        [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 2]
        >>> found.paths
        [(0, 0), (0, 1), (1,)]
        >>> len(found.levels)
        1
        >>> bool(found.confidence.min() > 0.9)
        True
    """

    _ties: Ties = field(repr=False)
    _order: Nodes = field(repr=False)  # the row of each node of `_ties`
    _settings: SpectralSettings = field(repr=False)
    _seed: int = field(repr=False)
    _threads: int | None = field(repr=False)
    # Whether the caller chose how coarse the communities are, so that none counts as missed.
    _is_forced: bool = field(default=False, repr=False)

    @cached_property
    def levels(self) -> list[Labels]:
        """Up to six nested arrays of labels, coarsest first. `labels` is one of them.

        Coarser levels merge the communities by modularity, and finer ones divide them. A level
        that would nearly repeat another is left out.
        """
        if not len(self._ties.plain.neighbours):
            return [self.labels]
        labels, position = self.labels[self._order], inverse(self._order)
        with using_threads(self._threads):
            nested = nested_levels(self._ties.plain, labels, self._parts, Rules.of(self._settings))
        coarser, finer = ([renumber_by_size(level[position]) for level in side] for side in nested)
        return [*coarser, self.labels, *finer]

    @cached_property
    def confidence(self) -> NDArray[np.float32]:
        """For each row, the probability that it belongs to its community.

        It comes from belief propagation under the block model. It allows for ties that are not
        independent, and for a community that may really be two.
        """
        if not len(self._ties.plain.neighbours):
            return np.ones(len(self.labels), np.float32)
        with using_threads(self._threads):
            labels = self.labels[self._order]
            found = label_confidence(self._ties, labels, labels if self._is_forced else self._parts)
        return found[inverse(self._order)]

    @cached_property
    def _parts(self) -> Labels:
        found = Communities(self.labels[self._order], self.paths)
        return supported_parts(self._ties, found, self._settings, self._seed)
