"""Run all benchmarks (`make benchmark`) or some (`make benchmark ONLY="quality eigenvectors"`)."""

import os
import platform
import sys

from tests.benchmarks import (
    analysts,
    communities,
    driver,
    engines,
    explorer,
    groups,
    households,
    kernels,
    lookalikes,
    marketing,
    monthly,
    one_carrier,
    predictions,
    real_graphs,
    scale,
    stages,
    weights,
    whole_job,
    whole_record,
)

BENCHMARKS = {
    "quality": communities.quality,
    "real": real_graphs.labelled,
    "paper": real_graphs.papers_algorithm,
    "left-out": real_graphs.left_out,
    "real-months": monthly.real_months,
    "null": real_graphs.null_support,
    "confidence": real_graphs.calibration,
    "carrier": one_carrier.shares,
    "carrier-steps": one_carrier.steps,
    "carrier-year": one_carrier.a_year,
    "circles": analysts.small_groups,
    "households": households.households,
    "quiet-months": households.quiet_months,
    "record": whole_record.on_generated_people,
    "renamed": whole_record.renamed_in_real_logs,
    "fraud": whole_record.fraud_in_real_logs,
    "record-time": whole_record.added_time,
    "churn": marketing.churn_and_profiles,
    "features": analysts.features,
    "speed": communities.speed,
    "steps": communities.steps,
    "eigenvectors": communities.eigenvectors,
    "spokes": groups.spokes,
    "blocks": groups.blocks,
    "weights": weights.weights,
    "engines": engines.small_log,
    "repeats": engines.search_for_repeats,
    "stages": stages.against_bare_aggregation,
    "cluster": stages.on_a_cluster,
    "job": whole_job.country_job,
    "carrier-job": whole_job.carrier_job,
    "large-job": whole_job.large_country_job,
    "ten-million": whole_job.ten_million,
    "growth": whole_job.growth,
    "cores": driver.cores_kept_busy,
    "skew": whole_job.skew,
    "shared-splits": whole_job.shared_splits,
    "bandwidth": kernels.bandwidth,
    "reading": scale.reading,
    "explorer": explorer.large_country,
    "chain": scale.long_chain,
    "budget": scale.over_budget,
    "refresh": monthly.a_year,
    "bter": lookalikes.bter,
    "hardness": lookalikes.hardness,
    "rivals": lookalikes.rivals,
    "links": predictions.links,
    "ratings": predictions.ratings,
    "slow-peers": communities.slow_peers,
}

if __name__ == "__main__":
    names = sys.argv[1:] or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"No benchmark is called {unknown.pop()}. Choose from: {' '.join(BENCHMARKS)}")
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        BENCHMARKS[name]()
