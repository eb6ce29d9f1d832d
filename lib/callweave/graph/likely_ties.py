"""Sort pairs into kinds by their calls, and give each its probability of being a real tie.

This is the engine's side of `ties.rule=likely`, which is this project's own design.
`methods.tie_model` fits the probabilities on the driver, from a sample that holds only hashes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.engines.portable.frames import case_when, left_join
from callweave.engines.tables import Tables
from callweave.graph.collect import MATRIX_COLUMNS
from callweave.graph.memory import as_memory
from callweave.graph.minhash import sketches_of
from callweave.graph.nodes import both_ways, is_mutual
from callweave.methods.tie_model import MUTUAL, Probabilities, Sample
from callweave.settings.tree import Settings

SAMPLED_PAIRS = 50_000  # the approximate upper limit on the size of the sample
MIN_HUB_CONTACTS = 20  # a real person with this many contacts has some who call back
# The boundaries, in seconds, between the kinds of single calls.
DURATION_BOUNDS = (15, 30, 60, 120, 240)
WITH_HUB = "one way, with a one-way hub"
REPEATED = "one way, repeated"
UNTIMED = "one call or message"
SINGLE_CALL_KINDS = [
    *(f"one call, under {limit} s" for limit in DURATION_BOUNDS),
    "one call, longer",
]
# Each kind's prior probability of being a tie, which stands if the log is too small to fit one.
PRIORS = {MUTUAL: 1.0, REPEATED: 1.0, WITH_HUB: 0.0, UNTIMED: 0.0} | dict.fromkeys(
    SINGLE_CALL_KINDS, 0.0
)
KINDS = list(PRIORS)  # the column `kind` holds a position in this list


def is_one_way_hub(subscribers: Any, max_mutual_share: float) -> Any:
    """Mark the numbers that behave like a service or a telemarketer, even a small one.

    They have at least `MIN_HUB_CONTACTS` `contacts`, and few of those are `mutual_contacts`.
    `subscribers` holds those two as arrays, or is a DataFrame.
    """
    contacts, mutual = subscribers["contacts"], subscribers["mutual_contacts"]
    return (contacts >= MIN_HUB_CONTACTS) & (mutual <= max_mutual_share * contacts)


def with_kinds(pairs: DataFrame, hubs: DataFrame, *, hubs_are_few: bool) -> DataFrame:
    """Classify each pair by its calls: mutual, one way with a hub, repeated, or a single call.

    The first kind that applies is taken. Single calls are divided further by their duration.

    Args:
        pairs: Rows with `u`, `v`, `total_calls`, `total_forward` and `total_duration`. The totals
            come from `memory`, and may include previous months.
        hubs: The node of each number that `is_one_way_hub`.
        hubs_are_few: Whether `hubs` is small enough to broadcast.

    Returns:
        The pairs with the added column `kind`, a position in `KINDS`.
    """
    has_hub = F.lit(False)
    for end in "uv":
        hub_nodes, on = hubs.toDF(f"hub_{end}"), F.col(end) == F.col(f"hub_{end}")
        pairs = left_join(pairs, F.broadcast(hub_nodes) if hubs_are_few else hub_nodes, on)
        has_hub |= F.col(f"hub_{end}").isNotNull()
    calls, seconds = F.col("total_calls"), F.col("total_duration")
    conditions = {
        MUTUAL: F.col("total_forward").between(1, calls - 1),
        WITH_HUB: has_hub,
        REPEATED: calls > 1,
        UNTIMED: F.coalesce(seconds, F.lit(0)) == 0,
    } | {
        name: seconds < limit
        for name, limit in zip(SINGLE_CALL_KINDS, DURATION_BOUNDS, strict=False)
    }
    kind = case_when({KINDS.index(name): condition for name, condition in conditions.items()})
    kind = kind.otherwise(KINDS.index(SINGLE_CALL_KINDS[-1]))
    return pairs.withColumn("kind", kind).drop("hub_u", "hub_v")


def sample_pairs(pairs: DataFrame, count: int, sketch_size: int, work: Tables) -> Sample:
    """Collect the sample of pairs to which the probability of each kind is fitted.

    Pairs are chosen and ordered by their hash, so the sample does not depend on the order of rows.

    Args:
        pairs: Rows with `u`, `v`, `kind` and `total_calls`.
        count: The approximate number of rows in `pairs`, which sets the sampling rate.
        sketch_size: The most contacts to fetch for each end of a sampled pair.

    Returns:
        Up to about `SAMPLED_PAIRS` pairs, with the min-hash sketches of their ends' contacts.
    """
    pair_hash = F.xxhash64("u", "v")
    chosen = pairs.where(pair_hash % (1 + count // SAMPLED_PAIRS) == 0)
    rows = chosen.select("u", "v", "kind", "total_calls", pair_hash.alias("order"))
    table = work.collect("sampled_pairs", rows).sort_by("order")
    ends = work.read("sampled_pairs").select(F.explode(F.array("u", "v")).alias("this")).distinct()
    arcs = F.broadcast(ends).join(both_ways(pairs.select("u", "v"), "u", "v"), "this")
    sketches = work.collect("sampled_sketches", sketches_of(arcs, sketch_size)).sort_by("this")
    # Turn the sketches into a binary matrix, with a row for each end and a column for each contact.
    lists = sketches["sketch"].combine_chunks()
    distinct_contacts, columns = np.unique(lists.flatten().to_numpy(), return_inverse=True)
    starts = np.cumsum([0, *lists.value_lengths().to_numpy()])
    contacts = csr_array(
        (np.ones(len(columns)), columns, starts), (len(lists), len(distinct_contacts))
    )
    end_rows = np.searchsorted(sketches["this"], [table[end].to_numpy() for end in "uv"])
    kinds, calls = (table[name].to_numpy() for name in ("kind", "total_calls"))
    return Sample(
        ends=end_rows, kinds=np.array(KINDS, object)[kinds], calls=calls, contacts=contacts
    )


def kind_probability(model: Mapping[str, Probabilities], field: str) -> Column:
    """Return a column that looks up a fitted probability by each row's `kind`.

    Args:
        model: The fitted probabilities, by the name of the kind.
        field: The name of the field of `Probabilities` to look up.
    """
    values = F.array(*(F.lit(float(getattr(model[kind], field))) for kind in KINDS))
    return F.element_at(values, F.col("kind") + 1)  # element_at counts from 1


def monthly_ties(edges: DataFrame, model: Mapping[str, float], settings: Settings) -> DataFrame:
    """Return the edges that a month's own calls make ties, with their probability as `weight`.

    `edges` includes those of excluded numbers, and `model` has each kind's probability.
    """
    ends = both_ways(edges.withColumn("is_mutual", is_mutual()), "u", "v", "is_mutual")
    counts = ends.groupBy("this").agg(
        F.count("*").alias("contacts"), F.count_if("is_mutual").alias("mutual_contacts")
    )
    hubs = counts.where(is_one_way_hub(counts, settings.exclude.one_way_share)).select("this")
    pairs = with_kinds(as_memory(edges), hubs, hubs_are_few=False)
    chances = {kind: Probabilities(chance, chance, chance) for kind, chance in model.items()}
    weighted = pairs.withColumn("weight", kind_probability(chances, "overall"))
    return weighted.where(F.col("weight") >= settings.ties.min_probability).select(MATRIX_COLUMNS)


def tie_probability(model: Mapping[str, Probabilities]) -> Column:
    """Return a column with each pair's probability of being a real tie.

    It reads `kind` and `jaccard`, because `model` has one probability for the pairs of a kind that
    have a contact in common, and another for those that have none.
    """
    # The fields after the first are `with_common_contact` and `without`.
    with_contact, without = (kind_probability(model, name) for name in Probabilities._fields[1:])
    return F.when(F.col("jaccard") > 0, with_contact).otherwise(without)
