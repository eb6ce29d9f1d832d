"""The stages of `describe`, which computes statistics of a graph without clustering it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.engines.base import Engine
from callweave.engines.portable.frames import union_all
from callweave.graph import bow_tie, triangles
from callweave.graph.collect import Matrix, bytes_needed
from callweave.graph.nodes import arcs_of, as_nodes
from callweave.ingest.attributes import coordinates_of
from callweave.linalg.matrices import pattern
from callweave.measures import geography
from callweave.methods.spectral.hardness import hardness, leading_eigenvalues
from callweave.pipeline.job import Request, plan_run
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import stages_writing
from callweave.pipeline.stages.budget import coarsening_budget_gb
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.cores import core_mask
from callweave.pipeline.stages.subscribers import Subscribers


def plan_description(engine: Engine, request: Request, folder: RunFolder) -> Plan:
    """Plan `describe`: the main job as far as the SCAN cores, and then the statistics.

    Args:
        request: The inputs and settings that the user gave. Attributes add a geography stage.
    """
    plan = plan_run(engine, request, folder, rule_for_calls="mutual")
    stages = [
        *stages_writing("cores"),
        _measure_directions,
        _count_triangles,
        _collect_matrix,
        _measure_sizes_and_spectra,
    ]
    stages += [_measure_geography] if request.attributes else []
    return replace(plan, inputs=plan.inputs | {"job": "describe"}, stages=stages)


@stage(
    "bow_tie",
    "Following the direction of calls",
    writes=["arcs", "parts"],
)
def _measure_directions(run: Context, everyone: Subscribers) -> Findings:
    """Measure the directed graph's reciprocity, and assign each node to a part of its bow-tie.

    The bow-tie divides the nodes by how they reach, or are reached from, the largest strongly
    connected component. This writes the directed edges as `arcs`, and each node's part as `parts`.
    """
    work, edges = run.work, everyone.edges()
    arcs = work.write(
        "arcs", arcs_of(edges).select(F.col("u").alias("src"), F.col("v").alias("dst"))
    )
    n_arcs = work.count("arcs")
    fits = (
        run.settings.components.engine == "driver"
        or bytes_needed(len(everyone), n_arcs) <= run.budget
    )
    if n_arcs == 0 or (run.components.is_on_driver(n_arcs) and fits):
        parts = work.from_driver("parts", bow_tie.bow_tie_on_driver(work.to_driver("arcs")))
    else:
        parts = work.write("parts", bow_tie.bow_tie_on_engine(arcs, work, run.components))
    counted = {row["part"]: row["count"] for row in parts.groupBy("part").count().collect()}
    sizes = {part: counted.get(part, 0) for part in bow_tie.PARTS}
    # An edge with calls both ways gives two arcs, and any other edge gives one.
    reciprocated = 2 * (n_arcs - edges.count())
    findings = Findings(metrics={"reciprocity": reciprocated / max(n_arcs, 1), "bow_tie": sizes})
    if not reciprocated:
        findings.warnings.append(
            "No pair is listed both ways. If the graph is undirected, its reciprocity and bow-tie "
            "mean nothing."
        )
    return findings


@stage(
    "triangles",
    "Counting triangles",
    reads=["arcs", "parts", "node_ties", "nodes"],
)
def _count_triangles(run: Context) -> Findings:
    """Count each node's ties, triangles and directed edges, and summarise them by degree.

    This writes the tables `statistics` and `degrees`, and reports the clustering coefficients.
    """
    work = run.work
    rows = work.read("parts").join(
        triangles.node_statistics(work.read("node_ties"), work), "node", "left"
    )
    for end, name in (("src", "out_degree"), ("dst", "in_degree")):
        counts = work.read("arcs").groupBy(F.col(end).alias("node")).agg(F.count("*").alias(name))
        rows = rows.join(counts, "node", "left")
    statistics = work.write("statistics", run.with_ids("statistics", rows.fillna(0)))
    degrees = triangles.clustering_by_degree(statistics)
    for column, name in (("out_degree", "callers"), ("in_degree", "callees")):
        counts = statistics.groupBy(F.col(column).alias("degree")).agg(F.count("*").alias(name))
        degrees = degrees.join(counts, "degree", "outer")
    degrees = degrees.fillna(0, ["subscribers", "triangles", "callers", "callees"])
    table = work.collect("degrees", degrees).sort_by("degree")
    degree, count, corners, clustering = (
        np.nan_to_num(table[name].to_numpy())
        for name in ("degree", "subscribers", "triangles", "clustering")
    )
    # Each row is one degree, so a product with `count` sums over the nodes. A triangle is counted
    # at each of its three corners.
    n_with_ties = int(count[degree > 0].sum())
    metrics = {
        "tied": n_with_ties,
        "mean_degree": float(degree @ count / max(n_with_ties, 1)),
        "largest_degree": int(degree[count > 0].max(initial=0)),
        "triangles": int(corners.sum() // 3),
        "global_clustering": float(corners.sum() / max(degree * (degree - 1) / 2 @ count, 1)),
        "mean_clustering": float(clustering @ count / max(n_with_ties, 1)),
    }
    return Findings(metrics=metrics)


@dataclass(frozen=True)
class AllTies:
    """The `matrix` of all the ties, or None if it is over the budget."""

    matrix: Matrix | None


def _load_ties(run: Context, found: Findings) -> AllTies:
    return AllTies(None if found.metrics["coarsened_to_gb"] else Matrix.read(run.work, "node_ties"))


@stage(
    "matrix", "Collecting the matrix", reads=["node_ties"], writes=["components"], gives=_load_ties
)
def _collect_matrix(run: Context) -> Findings:
    """Find the components, and decide whether the matrix of all the ties is within the budget."""
    run.components.of_table("node_ties", "components")
    metrics: dict[str, Any] = {
        "matrix_nodes": run.work.count("components"),
        "matrix_ties": run.work.count("node_ties"),
    }
    return Findings(
        metrics=metrics | {"coarsened_to_gb": coarsening_budget_gb(metrics, run.settings)}
    )


@stage(
    "spectra", "Components, tentacles and singular values", reads=["components", "cores_by_node"]
)
def _measure_sizes_and_spectra(run: Context, ties: AllTies) -> Findings:
    """Count the components, SCAN cores and tentacles of each size, and compute the spectra.

    The counts go to the table `sizes`. Tentacles and spectra need the matrix on the driver, so
    they are left out, with a warning, if it is over the budget.
    """
    work, findings = run.work, Findings()
    members = {"component": work.read("components"), "core": work.read("cores_by_node")}
    groups = {kind: rows.groupBy(kind).count() for kind, rows in members.items()}
    if not ties.matrix:
        findings.warnings.append(
            "The ties exceed the driver's budget, so tentacles, singular values and distances "
            "were not measured. Raise driver.memory_gb for them."
        )
    elif ties.matrix.weights.nnz:
        groups["tentacle"] = _measure_spectra_and_tentacles(run, ties.matrix, findings)
    sizes = [
        rows.groupBy(F.col("count").alias("size")).count().select(F.lit(kind).alias("kind"), "*")
        for kind, rows in groups.items()
    ]
    table = work.collect("sizes", union_all(sizes)).to_pylist()
    for kind in groups:
        count_by_size = {row["size"]: row["count"] for row in table if row["kind"] == kind}
        findings.metrics |= {
            f"{kind}s": sum(count_by_size.values()),
            f"largest_{kind}": max(count_by_size, default=0),
        }
    return findings


def _measure_spectra_and_tentacles(run: Context, matrix: Matrix, findings: Findings) -> DataFrame:
    """Add the top singular values and eigenvalues, and the tentacles' total size, to `findings`.

    Returns:
        A DataFrame with a row for each tentacle (a chain or tree of low-degree nodes), and its
        number of members as `count`.
    """
    rng = np.random.default_rng(run.settings.seed)
    spectra = hardness(matrix.weights, core_mask(run, matrix), rng)
    eigenvalues = leading_eigenvalues(pattern(matrix.weights), rng)
    findings.metrics |= {
        "singular_values": spectra.singular_values,
        "spectrum_nodes": spectra.nodes,
        "eigenvalues": eigenvalues,
        "tentacle_members": int(spectra.tentacles.sum()),
    }
    return run.work.from_driver("tentacles", pa.table({"count": spectra.tentacles}))


@stage("geography", "Measuring distances")
def _measure_geography(run: Context, ties: AllTies) -> Findings:
    """Measure how the chance of a tie falls with distance, and how well greedy routing works.

    In greedy routing, a message passes to the neighbour nearest to its target (Kurucz's thesis,
    section 3.3). Nothing is measured if the matrix is over the budget or no tie has coordinates.
    """
    if not ties.matrix:
        return Findings()
    weights, positions = _matrix_with_positions(run, ties.matrix)
    if not weights.nnz:
        warning = "The attributes give no tied pair a lat and a lon, so no distance was measured."
        return Findings(warnings=[warning])
    rng = np.random.default_rng(run.settings.seed)
    distance_bands = geography.ties_by_distance(weights, positions, rng)
    run.work.from_driver("distances", pa.table(distance_bands))
    sources_and_targets = rng.integers(len(positions), size=(geography.SAMPLED_ROUTES, 2))
    steps = geography.greedy_routes(weights, positions, sources_and_targets)
    steps = steps[steps != 0]  # drop the routes that began at their target's place
    # A route that met a dead end has -1 steps.
    lengths, routes = np.unique(steps[steps > 0], return_counts=True)
    run.work.from_driver("routes", pa.table({"steps": lengths, "routes": routes}))
    metrics = {
        "located": len(positions),
        "distance_exponent": geography.distance_exponent(distance_bands),
        "routes_arrived": float(routes.sum() / len(steps)) if len(steps) else None,
        "route_steps": float(lengths @ routes / max(routes.sum(), 1)),
    }
    return Findings(metrics=metrics)


def _matrix_with_positions(run: Context, matrix: Matrix) -> tuple[csr_array, np.ndarray]:
    """Return the matrix of the subscribers who have coordinates, and each row's position in 3D."""
    if (coordinates := coordinates_of(run.listings["attributes"])) is None:
        return csr_array((0, 0)), np.empty((0, 3))
    places = run.work.collect("places", as_nodes(coordinates, run.settings.seed))
    nodes, lat, lon = (column.to_numpy() for column in places.columns)
    _, rows, located = np.intersect1d(matrix.nodes, nodes, return_indices=True)
    return matrix.weights[rows][:, rows], geography.to_cartesian(lat[located], lon[located])
