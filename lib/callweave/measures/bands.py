"""Reduce an attribute's values to the few labels by which a picture can be coloured."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from callweave.measures.attribute_kinds import Parsed

BANDS = 5


def value_labels(texts: pa.Array, parsed: Parsed, uses: NDArray) -> tuple[pa.Array, pa.Array]:
    """Return the label of each distinct value, and its band if the values have an order.

    A category is its own label, and a flag is `yes` or `no`. Numbers and dates fall in `BANDS`
    bands of about equal `uses`. A value that could not be parsed has no label.

    >>> ages = np.arange(20.0, 30.0)
    >>> labels, bands = value_labels(pa.array(ages), Parsed("number", ages), np.ones(10, int))
    >>> labels[:3].to_pylist(), bands[-1].as_py()
    (['20 to 21', '20 to 21', '22 to 23'], 4)
    """
    kind, numbers = parsed
    is_unread, no_bands = np.isnan(numbers), pa.nulls(len(texts), pa.int64())
    if kind == "category":
        return texts, no_bands
    if kind == "flag":
        return pa.array(np.where(numbers == 1, "yes", "no"), mask=is_unread), no_bands
    values, position = np.unique(numbers[~is_unread], return_inverse=True)
    counts = np.bincount(position, uses[~is_unread])
    band_of_value = (BANDS * (np.cumsum(counts) - counts / 2) / counts.sum()).astype(np.int64)
    names = [_range(values[band_of_value == band], kind) for band in range(BANDS)]
    bands = np.zeros(len(texts), np.int64)
    bands[~is_unread] = band_of_value[position]
    known = pa.array(bands, mask=is_unread)
    return pa.array(names).take(known), known


def _range(ordered: NDArray, kind: str) -> str:
    ends = [
        str(np.datetime64(int(end), "D")) if kind == "date" else f"{end:,.10g}"
        for end in (*ordered[:1], *ordered[-1:])
    ]
    return " to ".join(dict.fromkeys(ends))
