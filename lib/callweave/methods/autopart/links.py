"""The binary matrix that AutoPart encodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array


@dataclass(frozen=True)
class Links:
    rows: csr_array
    columns: csr_array  # the transpose; the very same object if the graph is undirected

    @classmethod
    def of(cls, rows: csr_array) -> "Links":
        columns = rows.T.tocsr()
        return cls(rows, columns if (rows != columns).nnz else rows)

    @property
    def is_directed(self) -> bool:
        return self.rows is not self.columns

    @property
    def size(self) -> int:
        return self.rows.shape[0]

    @cached_property
    def loops(self) -> NDArray[np.uint8]:
        return self.rows.diagonal().astype(np.uint8)

    def without_loops(self) -> "Links":
        if not self.loops.any():
            return self
        return Links.of(self.rows - diags_array(self.rows.diagonal(), dtype=self.rows.dtype))
