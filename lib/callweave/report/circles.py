"""Data for the section on circles. It shows only counts, since most circles are tiny."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow.compute as pc

from callweave.report.source import Source

BAND_STARTS = (2, 3, 4, 5, 6, 9, 16, 31)  # the least size in each bar of the histogram


def section_data(run: Source) -> dict[str, Any]:
    """Return the data for the page's histogram of circles by size and kind.

    A circle is a household-sized group of subscribers. Circles may overlap.

    Returns:
        `bands`, the labels of the ranges of size, and `kinds`, which gives for each kind of circle
        its `count`, its `mean` size and its count in each of the `bands`. `has_confidence` says
        whether the run gives a confidence for each kind, which older runs do not.
    """
    groups = run.read("circle_groups", ["size", "kind"])
    kinds = pc.fill_null(groups["kind"], "unknown").combine_chunks().dictionary_encode()
    sizes, codes = groups["size"].to_numpy(), kinds.indices.to_numpy()
    rows = []
    for code, kind in sorted(enumerate(kinds.dictionary.to_pylist()), key=lambda pair: pair[1]):
        kind_sizes = sizes[codes == code]
        band_counts = np.bincount(
            np.digitize(kind_sizes, BAND_STARTS) - 1, minlength=len(BAND_STARTS)
        )
        rows.append(
            {
                "kind": kind,
                "count": len(kind_sizes),
                "mean": round(kind_sizes.mean(), 1),
                "bands": band_counts.tolist(),
            }
        )
    has_confidence = "confidence" in run.columns_of("circle_groups")
    return {"bands": _band_names(), "kinds": rows, "has_confidence": has_confidence}


def _band_names() -> list[str]:
    """Return a label for each range of circle sizes, such as "2", "6–8" or "31+"."""
    ranges = pairwise(BAND_STARTS)
    names = [str(low) if low + 1 == above else f"{low}–{above - 1}" for low, above in ranges]
    return [*names, f"{BAND_STARTS[-1]}+"]
