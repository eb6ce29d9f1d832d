"""The circles, as counts by size and kind. No circle is shown by itself, since most are tiny."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow.compute as pc

from callweave.report.source import Source

SMALLEST_IN_BAND = (2, 3, 4, 5, 6, 9, 16, 31)


def describe(run: Source) -> dict[str, Any]:
    groups = run.read("circle_groups", ["size", "kind"])
    kinds = pc.fill_null(groups["kind"], "unknown").combine_chunks().dictionary_encode()
    sizes, codes = groups["size"].to_numpy(), kinds.indices.to_numpy()
    rows = []
    for code, kind in sorted(enumerate(kinds.dictionary.to_pylist()), key=lambda pair: pair[1]):
        own = sizes[codes == code]
        bands = np.bincount(np.digitize(own, SMALLEST_IN_BAND) - 1, minlength=len(SMALLEST_IN_BAND))
        rows.append(
            {"kind": kind, "count": len(own), "mean": round(own.mean(), 1), "bands": bands.tolist()}
        )
    return {"bands": _band_names(), "kinds": rows}


def _band_names() -> list[str]:
    ranges = pairwise(SMALLEST_IN_BAND)
    names = [str(low) if low + 1 == above else f"{low}–{above - 1}" for low, above in ranges]
    return [*names, f"{SMALLEST_IN_BAND[-1]}+"]
