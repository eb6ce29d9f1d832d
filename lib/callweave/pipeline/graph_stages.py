"""The stages on Spark, from the edges to the pruned matrix."""

from pyspark.sql import functions as F

from callweave.graph.collect import pruned_matrix, small_components
from callweave.graph.exclusion import without
from callweave.graph.scan import scan_cores
from callweave.graph.ties import weighted_ties
from callweave.pipeline.context import Context
from callweave.pipeline.manifest import Findings


def ties(run: Context) -> Findings:
    edges = run.work.read("edges")
    if run.metric("excluded"):
        edges = without(edges, run.work.read("excluded"))
    tied = run.work.write("ties", weighted_ties(edges, run.settings.ties, run.settings.seed))
    return Findings(["ties"], {"ties": tied.count()})


def cores(run: Context) -> Findings:
    members = scan_cores(run.ties(), run.settings.scan, lambda p: run.components(p, "centres"))
    written = run.work.write("cores", run.with_ids(members))
    summary = written.agg(
        F.count_distinct("core").alias("cores"), F.count_distinct("id").alias("core_members")
    )
    return Findings(["cores"], summary.collect()[0].asDict())


def matrix(run: Context) -> Findings:
    components = run.components(run.ties(), "components")
    small = run.work.write("small", small_components(components, run.settings.components.min_size))
    pruned = run.work.write("matrix", pruned_matrix(run.ties(), small))
    left_out, count = small.agg(F.count("*"), F.count_distinct("component")).collect()[0]
    metrics = {
        "small_components": count,
        "matrix_nodes": components.count() - left_out,
        "matrix_ties": pruned.count(),
    }
    return Findings(metrics=metrics)
