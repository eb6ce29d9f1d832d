"""Describe each community by its members' attributes: its composition, purity and location."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from callweave.graph import assignments
from callweave.ingest.attributes import coordinates_of
from callweave.measures.agreement import community_agreement, partition_agreement
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.stages.context import Context


def with_attributes(run: Context, table: pa.Table, found: Findings) -> pa.Table:
    """Return the `communities` table with columns that summarise the members' attributes.

    Each categorical attribute adds its purity and entropy. Coordinates add the median `lat` and
    `lon`, and the number of `located` members. Metrics and warnings are added to `found`.
    """
    table = _with_agreement(run, table, found)
    if (coordinates := coordinates_of(run.listings["attributes"])) is None:
        return table
    places = assignments.median_locations(run.work.read("assignments"), coordinates)
    collected = run.work.collect("places", places)
    rows = pc.index_in(table["community"], collected["community"].combine_chunks())
    for name in ("lat", "lon", "located"):
        table = table.append_column(name, collected[name].take(rows))
    return table


def _with_agreement(run: Context, table: pa.Table, found: Findings) -> pa.Table:
    """Return the `communities` table with the purity and entropy of each categorical attribute.

    This also writes `community_attributes`, the members by community and value, and adds the
    measures of the whole partition to `found`.
    """
    names, categories = run.categories
    cells = assignments.count_attribute_values(run.work.read("assignments"), categories)
    collected = run.work.collect("community_attributes", cells)
    found.tables.append("community_attributes")
    found.metrics["attributes"] = {}
    if not names:
        found.warnings.append("No column of the attributes is categorical, so none was measured.")
    for name in names:
        own = collected.filter(pc.equal(collected["attribute"], name))
        if own.num_rows == 0:
            found.warnings.append(
                f"No member of a community has a value for {name}. "
                "Are the ids spelled alike in the attributes and the calls?"
            )
            continue
        values, columns = np.unique(own["value"].to_numpy(), return_inverse=True)
        cells_at = pc.index_in(own["community"], table["community"]).to_numpy(), columns
        counts = csr_array((own["members"].to_numpy(), cells_at), (table.num_rows, len(values)))
        found.metrics["attributes"][name] = partition_agreement(counts) | {
            "known": int(counts.sum())
        }
        for measure, each in community_agreement(counts).items():
            table = table.append_column(f"{measure}_{name}", pa.array(each, from_pandas=True))
    return table
