"""The stages of `describe`."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.frames import stacked
from callweave.graph import bow_tie, triangles
from callweave.graph.collect import Matrix, links_of
from callweave.graph.nodes import arcs_of, node_of, with_nodes
from callweave.ingest.attributes import coordinates_of
from callweave.linalg.matrices import pattern
from callweave.linalg.threads import using_threads
from callweave.measures import geography
from callweave.methods.spectral.hardness import hardness, leading_values
from callweave.pipeline.job import Request, plan_run
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import stages_writing
from callweave.pipeline.stages.budget import coarsened_to
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.spectral import in_core


def plan_description(engine: Engine, request: Request, folder: RunFolder) -> Plan:
    plan = plan_run(engine, request, folder, rule_for_calls="mutual")
    stages = [*stages_writing("cores"), _directions, _triangles, _shape]
    stages += [_geography] if request.attributes else []
    return replace(plan, inputs=plan.inputs | {"job": "describe"}, stages=stages)


@stage(
    "bow_tie",
    "Following the direction of calls",
    reads=["edges", "excluded"],
    writes=["arcs", "parts"],
)
def _directions(run: Context) -> Findings:
    work, edges = run.work, with_nodes(run.kept_edges(), run.settings.seed)
    arcs = work.write(
        "arcs", arcs_of(edges).select(F.col("u").alias("src"), F.col("v").alias("dst"))
    )
    count = arcs.count()
    if count == 0 or run.fits_driver(count, run.metric("subscribers")):
        parts = work.from_driver("parts", bow_tie.bow_tie_on_driver(work.to_driver("arcs")))
    else:
        parts = work.write("parts", bow_tie.bow_tie_on_engine(arcs, work, run.components))
    counted = {row["part"]: row["count"] for row in parts.groupBy("part").count().collect()}
    sizes = {part: counted.get(part, 0) for part in bow_tie.PARTS}
    returned = 2 * (count - edges.count())
    found = Findings(metrics={"reciprocity": returned / max(count, 1), "bow_tie": sizes})
    if not returned:
        found.warnings.append(
            "No pair is listed both ways. If the graph is undirected, its reciprocity and bow-tie "
            "mean nothing."
        )
    return found


@stage(
    "triangles",
    "Counting triangles",
    reads=["arcs", "parts", "ties", "nodes"],
    writes=["statistics", "degrees"],
)
def _triangles(run: Context) -> Findings:
    work = run.work
    rows = work.read("parts").join(triangles.node_statistics(run.ties(), work), "node", "left")
    for end, name in (("src", "out_degree"), ("dst", "in_degree")):
        counts = work.read("arcs").groupBy(F.col(end).alias("node")).agg(F.count("*").alias(name))
        rows = rows.join(counts, "node", "left")
    statistics = work.write("statistics", run.with_ids(rows.fillna(0)))
    degrees = triangles.by_degree(statistics)
    for column, name in (("out_degree", "callers"), ("in_degree", "callees")):
        counts = statistics.groupBy(F.col(column).alias("degree")).agg(F.count("*").alias(name))
        degrees = degrees.join(counts, "degree", "outer")
    degrees = degrees.fillna(0, ["subscribers", "triangles", "callers", "callees"])
    table = work.collect("degrees", degrees).sort_by("degree")
    degree, count, corners, clustering = (
        np.nan_to_num(table[name].to_numpy())
        for name in ("degree", "subscribers", "triangles", "clustering")
    )
    tied = int(count[degree > 0].sum())
    metrics = {
        "tied": tied,
        "mean_degree": float(degree @ count / max(tied, 1)),
        "largest_degree": int(degree[count > 0].max(initial=0)),
        "triangles": int(corners.sum() // 3),
        "global_clustering": float(corners.sum() / max(degree * (degree - 1) / 2 @ count, 1)),
        "mean_clustering": float(clustering @ count / max(tied, 1)),
    }
    return Findings(["statistics", "degrees"], metrics)


@stage(
    "spectra",
    "Components, tentacles and singular values",
    reads=["ties", "cores", "degrees"],
    writes=["links", "sizes"],
)
def _shape(run: Context) -> Findings:
    work = run.work
    links = work.write("links", links_of(run.ties()))
    found = Findings(
        ["sizes"], {"matrix_nodes": run.metric("tied"), "matrix_ties": run.metric("ties")}
    )
    found.metrics["coarsened_to_gb"] = coarsened_to(found.metrics, run.settings)
    members = {"component": run.components(links, "components"), "core": work.read("cores")}
    groups = {kind: rows.groupBy(kind).count() for kind, rows in members.items()}
    if found.metrics["coarsened_to_gb"]:
        found.warnings.append(
            "The ties exceed the driver's budget, so tentacles, singular values and distances "
            "were not measured. Raise driver.memory_gb for them."
        )
    elif run.metric("ties"):
        groups["tentacle"] = _with_spectra(run, found)
    sizes = [
        rows.groupBy(F.col("count").alias("size")).count().select(F.lit(kind).alias("kind"), "*")
        for kind, rows in groups.items()
    ]
    table = work.collect("sizes", stacked(sizes)).to_pylist()
    for kind in groups:
        own = {row["size"]: row["count"] for row in table if row["kind"] == kind}
        found.metrics |= {f"{kind}s": sum(own.values()), f"largest_{kind}": max(own, default=0)}
    return found


def _with_spectra(run: Context, found: Findings) -> DataFrame:
    """Adds to the findings, and returns the `count` of members of each tentacle."""
    matrix, rng = run.whole_matrix, np.random.default_rng(run.settings.seed)
    with using_threads(run.settings.driver.threads):
        hard = hardness(matrix.weights, in_core(run, matrix), rng)
        eigenvalues = leading_values(pattern(matrix.weights), rng)
    found.metrics |= {
        "singular_values": hard.singular_values,
        "spectrum_nodes": hard.nodes,
        "eigenvalues": eigenvalues,
        "tentacle_members": int(hard.tentacles.sum()),
    }
    return run.work.from_driver("tentacles", pa.table({"count": hard.tentacles}))


@stage("geography", "Measuring distances", reads=["links"], writes=["distances", "routes"])
def _geography(run: Context) -> Findings:
    if run.metric("coarsened_to_gb"):
        return Findings()
    matrix, places = _located(run)
    if not matrix.weights.nnz:
        lack = "The attributes give no tied pair a lat and a lon, so no distance was measured."
        return Findings(warnings=[lack])
    rng = np.random.default_rng(run.settings.seed)
    bands = geography.ties_by_distance(matrix.weights, places, rng)
    run.work.from_driver("distances", pa.table(bands))
    ends = rng.integers(len(places), size=(geography.SAMPLED_ROUTES, 2))
    steps = geography.greedy_routes(matrix.weights, places, ends)
    steps = steps[steps != 0]  # these began where they were going
    lengths, routes = np.unique(steps[steps > 0], return_counts=True)
    run.work.from_driver("routes", pa.table({"steps": lengths, "routes": routes}))
    metrics = {
        "located": len(places),
        "distance_exponent": geography.distance_exponent(bands),
        "routes_arrived": float(routes.sum() / len(steps)) if len(steps) else None,
        "route_steps": float(lengths @ routes / max(routes.sum(), 1)),
    }
    return Findings(["distances", "routes"], metrics)


def _located(run: Context) -> tuple[Matrix, np.ndarray]:
    """The matrix among those with coordinates, and their places."""
    matrix, coordinates = run.whole_matrix, coordinates_of(run.listings["attributes"])
    if coordinates is None:
        return matrix.without(matrix.nodes), np.empty((0, 3))
    by_node = coordinates.select(node_of("id", run.settings.seed).alias("node"), "lat", "lon")
    nodes, lat, lon = (c.to_numpy() for c in run.work.collect("places", by_node).sort_by("node"))
    is_tied = np.isin(nodes, matrix.nodes)
    places = geography.to_cartesian(lat[is_tied], lon[is_tied])
    return matrix.without(np.setdiff1d(matrix.nodes, nodes)), places
