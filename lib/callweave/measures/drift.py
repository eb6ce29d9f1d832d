"""Notice when a feature's mean shifts from one run to the next, which misleads a trained model."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

NOT_MEASURES = {"node", "community", "community_size"}  # The last moves with every split or merge.
# Circles are found with the ties of earlier months too, of which a young series has few.
OF_CIRCLES = {"circles", "largest_circle", "home_size", "work_size", "social_size"}
MIN_SHIFT = 0.2  # in standard deviations, which is Cohen's "small" effect
MIN_STANDARD_ERRORS = 4  # so that a small log does not warn by chance

Moments = Mapping[str, list[float]]  # each column's count, mean and standard deviation


def moments(features: pa.Table, is_excluded: NDArray[np.bool_], days: int) -> Moments:
    """Summarise each numeric column, over the operator's own lines if they are known.

    PageRank is scaled by the number of ids, and `active_days` to a period of 30 `days`.
    """
    is_counted = ~is_excluded & features["on_net"].fill_null(True).to_numpy()
    scales, found = {"pagerank": len(features), "active_days": 30 / max(days, 1)}, {}
    for name, kind in zip(features.column_names, features.schema.types, strict=True):
        if name not in NOT_MEASURES and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
            values = pc.drop_null(features[name].filter(is_counted)).to_numpy() * scales.get(
                name, 1
            )
            if len(values):
                found[name] = [
                    len(values),
                    float(f"{values.mean():.5g}"),
                    float(f"{values.std():.5g}"),
                ]
    return found


def has_older_features(manifest: Mapping[str, Any]) -> bool:
    """Tell whether a run has the features of 0.2.0, which measured them otherwise."""
    return "features" in manifest["tables"] and "feature_moments" not in manifest["metrics"]


def warnings(before: Moments, now: Moments) -> list[str]:
    """Return a warning that names the columns whose mean has shifted, if there are any."""
    shifts = {}
    for name in (name for name in now if name in before):
        (m, old, old_deviation), (n, new, new_deviation) = before[name], now[name]
        deviation = math.hypot(old_deviation, new_deviation) / math.sqrt(2)
        least = max(MIN_SHIFT, MIN_STANDARD_ERRORS * math.sqrt(1 / m + 1 / n))
        if abs(new - old) > least * deviation:
            shifts[name] = f"{name} from {old:.3g} to {new:.3g}"
    if not shifts:
        return []
    advice = (
        "That is usual in a series' first months, while the circles settle. Later, check the log."
        if shifts.keys() <= OF_CIRCLES
        else "Check that the log is complete. If it is, retrain any model that uses them."
    )
    return [
        "The means of some features have shifted since the previous run: "
        f"{', '.join(shifts.values())}. {advice}"
    ]
