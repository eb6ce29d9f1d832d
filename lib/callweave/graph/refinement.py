"""Extend the communities found in a skeleton to the whole graph, on the engine.

Labels spread in a few sweeps, in which every node takes its likeliest community under the block
model of `methods.spectral`. Each community is then made connected. The design is this project's
own.
"""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import anti_join, first_of_each
from callweave.engines.tables import Tables
from callweave.graph.coarsening import UNITS_PER_WEIGHT
from callweave.graph.components import Components
from callweave.graph.nodes import with_end_values
from callweave.methods.spectral.likelihood import Rates, fitted_rates, move_score

# The column of weights that each sweep uses. Two sweeps reach nearly every node. The next two
# discount ties in triangles, so that a group of friends in the wrong community cannot hold itself
# there by its internal ties. The last sweep counts every tie in full again.
SWEEPS = ("plain", "plain", "discounted", "discounted", "plain")


def propagate_labels(labels: DataFrame, adjacency: DataFrame, work: Tables) -> DataFrame:
    """Spread the skeleton's labels, moving each node to the community that best explains its ties.

    The skeleton is the subgraph of the busiest nodes, which is clustered on the driver when the
    whole graph does not fit there. This function extends its communities to the other nodes.

    Args:
        labels: The `node` and `community` of the skeleton's nodes.
        adjacency: The whole graph, from `coarsening.weighted_adjacency`.
        work: Where the tables of each sweep are stored.

    Returns:
        The `node` and `community` of each node that the labels reached.
    """
    for number, weight in enumerate(SWEEPS):
        candidates = work.write("offers", _candidate_communities(labels, adjacency, weight))
        labels = work.write(
            f"sweep_{number}", _best_communities(candidates, _fit_rates(candidates, work))
        )
    return labels


def connect_communities(
    labels: DataFrame,
    node_ties: DataFrame,
    adjacency: DataFrame,
    work: Tables,
    components: Components,
) -> DataFrame:
    """Make every community connected, and place the nodes that have no label.

    A community keeps only its largest connected component. The nodes that this leaves out, and
    those without a label, form components of their own. Each of those joins, as a whole, the
    community to which it has the most weight.

    Args:
        labels: The `node` and `community` of the labelled nodes.
        node_ties: All ties, with their ends as `u` and `v`.
        adjacency: The same graph, from `coarsening.weighted_adjacency`.

    Returns:
        Every `node` of the graph, with `community` and `component`, of which exactly one is null.
        `component` identifies a group of nodes that has no tie to any community.
    """
    labelled = with_end_values(node_ties, labels.withColumnRenamed("community", "value"))
    inner_components = components(labelled.where(F.col("of_u") == F.col("of_v")), "pieces")
    inner_components = inner_components.join(labels, "node", "inner")
    sizes = inner_components.groupBy("community", "component").count()
    largest = first_of_each(sizes, "community", F.desc("count"), F.desc("component"))
    kept = inner_components.join(largest.select("component"), "component", "left_semi")
    kept = work.write("kept", kept.select("node", "community"))

    unplaced_arcs = anti_join(adjacency, "this", kept.select("node"))
    unplaced_arcs = work.write("loose", _as_other(kept).join(unplaced_arcs, "other", "right"))
    # An arc to a placed neighbour becomes a self-loop. A node whose neighbours are all placed then
    # still appears, as a component of its own.
    partner = F.when(F.col("community").isNull(), F.col("other")).otherwise(F.col("this"))
    unplaced_components = components(
        unplaced_arcs.select(F.col("this").alias("u"), partner.alias("v")), "rest"
    )
    # Dropping nulls leaves the arcs that lead to a placed neighbour.
    candidates = unplaced_arcs.dropna().join(
        unplaced_components.withColumnRenamed("node", "this"), "this", "inner"
    )
    pulls = candidates.groupBy("component", "community").agg(F.sum("plain").alias("pull"))
    strongest = first_of_each(pulls, "component", F.desc("pull"), "community")
    joined = unplaced_components.join(strongest, "component", "left")
    isolated_component = F.when(F.col("community").isNull(), F.col("component")).alias("component")
    return joined.select("node", "community", isolated_component).unionByName(
        kept, allowMissingColumns=True
    )


def _as_other(labels: DataFrame) -> DataFrame:
    """Rename `node` to `other`, so that labels can be joined to the far end of each arc."""
    return labels.withColumnRenamed("node", "other")


def _candidate_communities(labels: DataFrame, adjacency: DataFrame, weight: str) -> DataFrame:
    """List each node's candidate communities, which are those of its labelled neighbours.

    A row has the `node`, its `own` community (null if it has none), a candidate `community`, the
    node's weight to that community (`pull`), and its weight to all labelled neighbours
    (`strength`). `weight` names the column of `adjacency` to sum.
    """
    arcs_to_labelled = _as_other(labels).join(adjacency, "other", "inner").repartition("this")
    pulls = arcs_to_labelled.groupBy("this", "community").agg(F.sum(weight).alias("pull"))
    by_node = pulls.groupBy(F.col("this").alias("node")).agg(
        F.collect_list(F.struct("community", "pull")).alias("pulls"),
        F.sum("pull").alias("strength"),
    )
    own = labels.withColumnRenamed("community", "own")
    return own.join(by_node, "node", "right").select("node", "own", "strength", F.inline("pulls"))


def _fit_rates(candidates: DataFrame, work: Tables) -> DataFrame:
    """Fit the block model to the current labels, from the rows of `_candidate_communities`.

    The result has each `community` with its `volume` (its members' total strength) and the fields
    of `Rates`. Only the sums for each community are collected on the driver.
    """
    is_inner = F.col("community") == F.col("own")
    # Nodes without a label have a null `own`, and are dropped.
    sums = (
        candidates.dropna()
        .groupBy("own")
        .agg(
            F.sum("pull").alias("volume"),
            F.sum(F.when(is_inner, F.col("pull")).otherwise(0)).alias("inner"),
            F.count_if(is_inner).alias("size"),
        )
    )
    table = work.collect("volumes", sums).sort_by("own")
    volume, inner = (table[name].to_numpy() / UNITS_PER_WEIGHT for name in ("volume", "inner"))
    rates = fitted_rates(inner, volume, table["size"].to_numpy().astype(float))
    terms = {"community": table["own"], "volume": volume} | rates._asdict()
    return work.from_driver("rates", pa.table(terms))


def _best_communities(candidates: DataFrame, rates: DataFrame) -> DataFrame:
    """Return each `node` with the candidate `community` that is likeliest under the block model.

    `candidates` comes from `_candidate_communities` and `rates` from `_fit_rates`. A node's own
    strength is left out of its community's volume. Of equal scores, the highest number wins.
    """
    pull, strength = F.col("pull") / UNITS_PER_WEIGHT, F.col("strength") / UNITS_PER_WEIGHT
    others_volume = F.col("volume") - F.when(
        F.col("community") == F.col("own"), strength
    ).otherwise(0)
    score = move_score(pull, strength, others_volume, *map(F.col, Rates._fields))
    scored = rates.join(candidates, "community", "inner").select(
        "node", "community", score.alias("score")
    )
    return first_of_each(scored, "node", F.desc("score"), F.desc("community")).drop("score")
