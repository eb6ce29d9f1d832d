"""The stages on Spark, from the log to the pruned matrix."""

from pyspark.sql import functions as F

from callweave.graph.collect import pruned_matrix, small_components
from callweave.graph.edges import rejected_rows, tally
from callweave.graph.nodes import check_distinct, tied_nodes
from callweave.graph.scan import scan_cores
from callweave.graph.ties import weighted_ties
from callweave.ingest.counts import check_counts, row_counts
from callweave.ingest.log import naming_damaged_files
from callweave.ingest.outcomes import ACCEPTED, REJECTED
from callweave.pipeline.context import Context
from callweave.pipeline.manifest import Findings


def edges(run: Context) -> Findings:
    work = run.work
    rows = tally(run.log.rows, accepted=ACCEPTED, rejected=REJECTED, weighted=run.log.has("weight"))
    with naming_damaged_files():
        tallied = work.write("tally", rows, partition_by="outcome")
    totals = tallied.groupBy("outcome").agg(F.sum("calls"), F.count("*")).collect()
    counts = row_counts({outcome: calls for outcome, calls, _ in totals})
    rejects = work.write("rejects", rejected_rows(tallied, REJECTED))
    check_counts(run.log.name, counts, rejects, run.settings.input.max_rejected)
    # The accepted rows' partition is the table already.
    work.files.delete(work.path("edges"))
    work.files.move(work.path(f"tally/outcome={ACCEPTED}"), work.path("edges"))
    warnings = run.log.notes
    if counts["rejected"]:
        warnings.append(f"{counts['rejected']:,} rows could not be read. They are in `rejects`.")
    pairs = next(pairs for outcome, _, pairs in totals if outcome == ACCEPTED)
    return Findings(["edges", "rejects"], {"edges": pairs}, counts, warnings)


def ties(run: Context) -> Findings:
    work, seed = run.work, run.settings.seed
    tied = work.write("ties", weighted_ties(work.read("edges"), run.settings.ties, seed))
    nodes = work.write("nodes", tied_nodes(tied, seed))
    check_distinct(nodes)
    found = Findings(["ties"], {"ties": tied.count(), "tied_subscribers": nodes.count()})
    if not found.metrics["ties"]:
        found.warnings.append(
            "No pair called both ways, so there is nothing to cluster. "
            "To count one-way calls as ties: --set ties.rule=any"
        )
    return found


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
        "matrix_nodes": run.metric("tied_subscribers") - left_out,
        "matrix_ties": pruned.count(),
    }
    return Findings(metrics=metrics)
