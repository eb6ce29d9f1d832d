"""The stage that finds the SCAN cores."""

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import functions as F

from callweave.graph.collect import Matrix
from callweave.graph.scan import median_overlap, scan_cores
from callweave.linalg.lookup import ABSENT, HashIndex
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context


@stage("cores", "Finding SCAN cores", reads=["node_ties", "nodes"], writes=["cores_by_node"])
def cores(run: Context) -> Findings:
    """Find the SCAN cores, groups of nodes joined by ties with many common contacts.

    A tie counts as similar if the Jaccard similarity of its ends' contacts is at least
    `scan.epsilon`. If that is not set, the tie's `overlap`, another measure of common contacts,
    must reach the median.
    """
    work, settings = run.work, run.settings.scan
    epsilon = settings.epsilon or median_overlap(
        batch["overlap"].to_numpy() for batch in work.in_batches("node_ties", ["overlap"])
    )
    is_similar = F.col("jaccard" if settings.epsilon else "overlap") >= epsilon
    members = scan_cores(work.read("node_ties").where(is_similar), settings.mu, run.components)
    run.write_with_ids("cores", members)
    count, n_members = (len(members[name].unique()) for name in ("core", "node"))
    return Findings(metrics={"cores": count, "core_members": n_members, "core_epsilon": epsilon})


def core_mask(run: Context, matrix: Matrix) -> NDArray[np.bool_]:
    """Return whether each row of a matrix is in a core, for a stage that reads `cores_by_node`."""
    members = HashIndex.of(run.work.to_driver("cores_by_node", ["node"])["node"])
    return members.rows(matrix.nodes) != ABSENT
