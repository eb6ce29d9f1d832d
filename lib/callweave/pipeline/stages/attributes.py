"""Describe each community by its members' attributes: its composition, purity and location."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from callweave.graph.attributes import count_attribute_values, levels_and_values, median_locations
from callweave.ingest.attributes import coordinates_of
from callweave.measures.agreement import (
    adjusted_mutual_information,
    community_agreement,
    partition_agreement,
)
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.profiles import write_profiles
from callweave.pipeline.stages.spectral import Partition

# The levels are compared with an attribute on at most about this many members.
MAX_SAMPLED = 300_000
MIN_FIT = 0.05  # of adjusted mutual information, below which no level is said to fit


def with_attributes(
    run: Context, table: pa.Table, found: Findings, partition: Partition
) -> pa.Table:
    """Return the `communities` table with columns that summarise the members' attributes.

    Each categorical attribute adds its purity and entropy. Coordinates add the median `lat` and
    `lon`, and the number of `located` members. `profiles` is written too. Metrics and
    warnings are added to `found`.
    """
    write_profiles(run, found)
    table = _with_agreement(run, table, found)
    _compare_levels(run, found, partition)
    if (coordinates := coordinates_of(run.listings["attributes"])) is None:
        return table
    locations = median_locations(run.work.read("assignments"), coordinates)
    collected = run.work.collect("median_places", locations)
    rows = pc.index_in(table["community"], collected["community"].combine_chunks())
    for name in ("lat", "lon", "located"):
        table = table.append_column(name, collected[name].take(rows))
    return table


def _with_agreement(run: Context, table: pa.Table, found: Findings) -> pa.Table:
    """Return the `communities` table with the purity and entropy of each categorical attribute.

    They show how well the communities agree with, say, the members' towns. This also writes
    `community_attributes`, which counts members by community and value, and adds the measures of
    the whole partition to `found`.
    """
    assert run.attributes
    names, categories = run.attributes.categories
    cells = count_attribute_values(run.work.read("assignments"), categories)
    collected = run.work.collect("community_attributes", cells)
    found.metrics["attributes"] = {}
    for name in names:
        attribute_cells = collected.filter(pc.equal(collected["attribute"], name))
        if attribute_cells.num_rows == 0:
            continue
        # Build the contingency table, with a row for each community and a column for each value.
        values, columns = np.unique(attribute_cells["value"].to_numpy(), return_inverse=True)
        cells_at = pc.index_in(attribute_cells["community"], table["community"]).to_numpy(), columns
        counts = csr_array(
            (attribute_cells["members"].to_numpy(), cells_at), (table.num_rows, len(values))
        )
        found.metrics["attributes"][name] = partition_agreement(counts) | {
            "known": int(counts.sum())
        }
        for measure, by_community in community_agreement(counts).items():
            table = table.append_column(
                f"{measure}_{name}", pa.array(by_community, from_pandas=True)
            )
    return table


def _compare_levels(run: Context, found: Findings, partition: Partition) -> None:
    """Add each categorical attribute's `ami_by_level` and `best_level` to its metrics.

    The best level is the value of `spectral.level` that would choose it.
    """
    assert run.attributes
    measures, depth = found.metrics["attributes"], len(partition.coarser)
    n_levels = depth + 1 + len(partition.finer)
    step = 1 + max((each["known"] for each in measures.values()), default=0) // MAX_SAMPLED
    members = run.work.read("assignments")
    rows = levels_and_values(members, run.attributes.categories[1], n_levels, step)
    rows = run.work.collect("levels_and_values", rows)
    for name in measures:
        known = rows.filter(pc.field("attribute") == name)
        values = pc.rank(known["value"], tiebreaker="dense").to_numpy().astype(np.int64)
        levels = (known[f"level_{n}"].to_numpy() for n in range(n_levels))
        scores = [round(adjusted_mutual_information(level, values), 3) for level in levels]
        # Of levels that fit equally well, the nearest to the communities is named.
        best = max(range(n_levels), key=lambda n: (scores[n], -abs(n - depth)))
        measures[name]["ami_by_level"] = scores
        level = run.settings.spectral.level + best - depth
        measures[name]["best_level"] = level if scores[best] >= MIN_FIT else None
