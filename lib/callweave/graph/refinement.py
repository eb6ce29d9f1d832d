"""Carry the communities of a skeleton to the whole graph, on Spark."""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import first_of_each, not_among
from callweave.engines.tables import Tables
from callweave.graph.assignments import strongest
from callweave.graph.coarsening import UNIT
from callweave.graph.components import Components
from callweave.graph.nodes import at_both_ends
from callweave.methods.spectral.likelihood import Rates, fitted_rates, move_score

# Two sweeps reach nearly everyone. At a discount, a circle of friends on the wrong side no longer
# holds itself there. The last sweep counts every tie again.
SWEEPS = ("plain", "plain", "discounted", "discounted", "plain")


def refined(labels: DataFrame, adjacent: DataFrame, work: Tables) -> DataFrame:
    """Each `node` that a community reaches, with the `community` that explains its ties best."""
    for number, weight in enumerate(SWEEPS):
        offers = work.write("offers", _offers(labels, adjacent, weight))
        labels = work.write(f"sweep_{number}", _best_offers(offers, _rates(offers, work)))
    return labels


def reconnected(
    labels: DataFrame, links: DataFrame, adjacent: DataFrame, work: Tables, components: Components
) -> DataFrame:
    """Every node of `links`, in connected communities.

    A community keeps its largest piece. What is left over joins a neighbour, a piece at a time. A
    piece with no neighbour has no `community`, and is told by its `component`.
    """
    labelled = at_both_ends(links, labels.withColumnRenamed("community", "value"))
    pieces = components(labelled.where(F.col("of_u") == F.col("of_v")), "pieces")
    pieces = pieces.join(labels, "node", "inner")
    sizes = pieces.groupBy("community", "component").count()
    main = first_of_each(sizes, "community", F.desc("count"), F.desc("component"))
    kept = pieces.join(main.select("component"), "component", "left_semi")
    kept = work.write("kept", kept.select("node", "community"))

    loose = not_among(adjacent, "this", kept.select("node"))
    loose = work.write("loose", _as_other(kept).join(loose, "other", "right"))
    # A node whose neighbours are all placed is linked to itself, to be a piece of its own.
    partner = F.when(F.col("community").isNull(), F.col("other")).otherwise(F.col("this"))
    rest = components(loose.select(F.col("this").alias("u"), partner.alias("v")), "rest")
    offers = loose.dropna().join(rest.withColumnRenamed("node", "this"), "this", "inner")
    joined = rest.join(strongest(offers, "component", "plain"), "component", "left")
    alone = F.when(F.col("community").isNull(), F.col("component")).alias("component")
    return joined.select("node", "community", alone).unionByName(kept, allowMissingColumns=True)


def _as_other(labels: DataFrame) -> DataFrame:
    return labels.withColumnRenamed("node", "other")


def _offers(labels: DataFrame, adjacent: DataFrame, weight: str) -> DataFrame:
    """Each node's `pull` towards each community, its whole `strength`, and its `own` community."""
    towards = _as_other(labels).join(adjacent, "other", "inner").repartition("this")
    pulls = towards.groupBy("this", "community").agg(F.sum(weight).alias("pull"))
    by_node = pulls.groupBy(F.col("this").alias("node")).agg(
        F.collect_list(F.struct("community", "pull")).alias("pulls"),
        F.sum("pull").alias("strength"),
    )
    own = labels.withColumnRenamed("community", "own")
    return own.join(by_node, "node", "right").select("node", "own", "strength", F.inline("pulls"))


def _rates(offers: DataFrame, work: Tables) -> DataFrame:
    """The block model's `Rates`, for each community."""
    is_inner = F.col("community") == F.col("own")
    sums = (
        offers.dropna()
        .groupBy("own")
        .agg(
            F.sum("pull").alias("volume"),
            F.sum(F.when(is_inner, F.col("pull")).otherwise(0)).alias("inner"),
            F.count_if(is_inner).alias("size"),
        )
    )
    table = work.collect("volumes", sums).sort_by("own")
    volume, inner = (table[name].to_numpy() / UNIT for name in ("volume", "inner"))
    rates = fitted_rates(inner, volume, table["size"].to_numpy().astype(float))
    terms = {"community": table["own"], "volume": volume} | rates._asdict()
    return work.from_driver("rates", pa.table(terms))


def _best_offers(offers: DataFrame, rates: DataFrame) -> DataFrame:
    pull, strength = F.col("pull") / UNIT, F.col("strength") / UNIT
    others = F.col("volume") - F.when(F.col("community") == F.col("own"), strength).otherwise(0)
    score = move_score(pull, strength, others, *map(F.col, Rates._fields))
    scored = rates.join(offers, "community", "inner").select(
        "node", "community", score.alias("score")
    )
    return first_of_each(scored, "node", F.desc("score"), F.desc("community")).drop("score")
