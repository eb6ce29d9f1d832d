"""What `spectral_communities` returns."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.threads import using_threads
from callweave.methods.labels import Labels
from callweave.methods.spectral.block_model import threshold_for
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.levels import levels_around
from callweave.methods.spectral.propagation import confidence
from callweave.methods.spectral.splitting import split
from callweave.methods.spectral.ties import Ties
from callweave.settings.tree import SpectralSettings


@dataclass(frozen=True)
class Clustering(Communities):
    """Communities, with their levels and confidence, each worked out when it is first asked for."""

    _ties: Ties = field(repr=False)
    _settings: SpectralSettings = field(repr=False)
    _seed: int = field(repr=False)
    _threads: int | None = field(repr=False)

    @cached_property
    def levels(self) -> list[Labels]:
        """Up to four nested arrays of labels, coarsest first. `labels` is one of them."""
        if not len(self._ties.plain.neighbours):
            return [self.labels]
        with using_threads(self._threads):
            attempt = partial(split, threshold_for(len(self.labels)), self._settings)
            return levels_around(self._ties, self, attempt, self._seed)

    @cached_property
    def confidence(self) -> NDArray[np.float32]:
        """For each row, the probability that it belongs to its community."""
        if not len(self._ties.plain.neighbours):
            return np.ones(len(self.labels), np.float32)
        with using_threads(self._threads):
            return confidence(self._ties, self.labels)
