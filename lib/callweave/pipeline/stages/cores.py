"""The stage that finds the SCAN cores."""

from pyspark.sql import functions as F

from callweave.graph.scan import median_overlap, scan_cores
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context


@stage("cores", "Finding SCAN cores", reads=["ties", "nodes"], writes=["cores"])
def cores(run: Context) -> Findings:
    """Find the SCAN cores, groups of nodes joined by ties with many common contacts.

    A tie counts as similar if the Jaccard similarity of its ends' contacts is at least
    `scan.epsilon`. If that is not set, the tie's `overlap`, another measure of common contacts,
    must reach the median. The stage writes `cores`.
    """
    ties, settings = run.ties(), run.settings.scan
    measure = "jaccard" if settings.epsilon else "overlap"
    epsilon = settings.epsilon or median_overlap(ties)
    similar = ties.where(F.col(measure) >= epsilon)
    members = scan_cores(similar, settings.mu, run.work, run.components)
    written = run.work.write("cores", run.with_ids(members))
    # A hub has a row in each of its cores, so hubs are counted by distinct id.
    last_core, non_hubs, hubs = written.agg(
        F.max("core"),
        F.count_if(F.col("role") != "hub"),
        F.count_distinct(F.when(F.col("role") == "hub", F.col("id"))),
    ).collect()[0]
    count = 0 if last_core is None else last_core + 1
    return Findings(
        tables=["cores"],
        metrics={"cores": count, "core_members": non_hubs + hubs, "core_epsilon": epsilon},
    )
