"""Sort pairs into kinds by their calls, and give each its probability of being a real tie.

`methods.tie_model` fits the probabilities on the driver, from a sample that holds only hashes.
"""

from collections.abc import Mapping

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.engines.portable.frames import first_case, with_small_table
from callweave.engines.tables import Tables
from callweave.graph.minhash import sketches_of
from callweave.graph.nodes import both_ways
from callweave.methods.tie_model import MUTUAL, Probabilities, Sample

SAMPLED_PAIRS = 50_000
HUB_CONTACTS = 20  # a person with so many contacts has some who call back
LENGTHS = (15, 30, 60, 120, 240)  # seconds that part the kinds of single calls
OF_HUB, REPEATED, UNTIMED = (
    "one way, with a one-way hub",
    "one way, repeated",
    "one call or message",
)
SINGLES = [*(f"one call, under {limit} s" for limit in LENGTHS), "one call, longer"]
# What is assumed of each kind where the log is too small to tell.
PRIORS = {MUTUAL: 1.0, REPEATED: 1.0, OF_HUB: 0.0, UNTIMED: 0.0} | dict.fromkeys(SINGLES, 0.0)
KINDS = list(PRIORS)  # the column `kind` holds a position in this list


def one_way_hubs(subscribers: DataFrame, most_mutual: float) -> DataFrame:
    """The `node` of those who behave like a service or a telemarketer, however small a one."""
    contacts = F.col("contacts")
    is_hub = (contacts >= HUB_CONTACTS) & (F.col("mutual_contacts") <= most_mutual * contacts)
    return subscribers.where(is_hub).select("node")


def with_kinds(pairs: DataFrame, hubs: DataFrame, *, hubs_are_few: bool) -> DataFrame:
    """Add `kind`, from the totals of `memory.with_earlier_months`."""
    has_hub = F.lit(False)
    for end in "uv":
        marks, on = hubs.toDF(f"hub_{end}"), F.col(end) == F.col(f"hub_{end}")
        pairs = (
            with_small_table(pairs, marks, on) if hubs_are_few else pairs.join(marks, on, "left")
        )
        has_hub |= F.col(f"hub_{end}").isNotNull()
    calls, seconds = F.col("total_calls"), F.col("total_duration")
    tests = {
        MUTUAL: F.col("total_forward").between(1, calls - 1),
        OF_HUB: has_hub,
        REPEATED: calls > 1,
        UNTIMED: F.coalesce(seconds, F.lit(0)) == 0,
    } | {name: seconds < limit for name, limit in zip(SINGLES, LENGTHS, strict=False)}
    kind = first_case({KINDS.index(name): test for name, test in tests.items()})
    kind = kind.otherwise(KINDS.index(SINGLES[-1]))
    return pairs.withColumn("kind", kind).drop("hub_u", "hub_v")


def sample_of(pairs: DataFrame, count: int, sketch_size: int, work: Tables) -> Sample:
    """Choose pairs by their hash, and fetch the min-hash sketches of their ends' contacts."""
    order = F.xxhash64("u", "v")
    chosen = pairs.where(order % (1 + count // SAMPLED_PAIRS) == 0)
    rows = chosen.select("u", "v", "kind", "total_calls", order.alias("order"))
    table = work.collect("sampled_pairs", rows).sort_by("order")
    ends = work.read("sampled_pairs").select(F.explode(F.array("u", "v")).alias("this")).distinct()
    arcs = F.broadcast(ends).join(both_ways(pairs.select("u", "v"), "u", "v"), "this")
    sketches = work.collect("sampled_sketches", sketches_of(arcs, sketch_size)).sort_by("this")
    lists = sketches["sketch"].combine_chunks()
    distinct, columns = np.unique(lists.flatten().to_numpy(), return_inverse=True)
    starts = np.cumsum([0, *lists.value_lengths().to_numpy()])
    contacts = csr_array((np.ones(len(columns)), columns, starts), (len(lists), len(distinct)))
    positions = np.searchsorted(sketches["this"], [table[end].to_numpy() for end in "uv"])
    kinds, calls = (table[name].to_numpy() for name in ("kind", "total_calls"))
    return Sample(positions, np.array(KINDS, object)[kinds], calls, contacts)


def probability(model: Mapping[str, Probabilities], which: str) -> Column:
    """One of the fields of `Probabilities`, for each row's `kind`."""
    values = F.array(*(F.lit(float(getattr(model[kind], which))) for kind in KINDS))
    return F.element_at(values, F.col("kind") + 1)


def tie_probability(model: Mapping[str, Probabilities]) -> Column:
    """Once a pair's `jaccard` is known."""
    with_contact, without = (probability(model, name) for name in Probabilities._fields[1:])
    return F.when(F.col("jaccard") > 0, with_contact).otherwise(without)
