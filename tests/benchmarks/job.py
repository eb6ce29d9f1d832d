"""The Spark side, on the call log of a generated country."""

import json
import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
from pyspark.sql import functions as F
from scipy.sparse import csr_array
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave import spectral_communities
from callweave.generators.country import found_country
from callweave.graph.ties import weighted_ties
from callweave.ingest.log import open_inputs
from callweave.ingest.tally import tally
from callweave.settings.tree import Settings, TieSettings
from callweave.spark.session import run_conf, spark_session
from tests.benchmarks.communities import SEED, SUBSCRIBERS
from tests.benchmarks.measuring import command, header, row, timed

PROJECT = Path(__file__).parents[2]
WEIGHTINGS = (
    "unweighted",
    "calls",
    "log_duration",
    "log_cost",
    "jaccard",
    "duration_jaccard",
    "cosine",
)


@contextmanager
def country_log():
    rng = np.random.default_rng(SEED)
    land = found_country(SUBSCRIBERS, rng)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "calls.parquet")
        pq.write_table(land.calls(rng), log, row_group_size=1_000_000)
        yield land, log


def weights():
    header("`ties.weight`", "NMI", "Communities", "Seconds for `ties`")
    with country_log() as (land, log), spark_session() as spark, run_conf(spark):
        rows = open_inputs(spark, [str(log)], Settings()).rows()
        edges = tally(rows, "UTC", weighted=False).where("part = 'edges'").cache()
        weighted_ties(edges, TieSettings(rule="mutual", weight="jaccard"), 0).select(
            F.sum("weight")
        ).collect()
        for weighting in WEIGHTINGS:
            ties = weighted_ties(edges, TieSettings(rule="mutual", weight=weighting), 0)
            ties, seconds = timed(ties.toArrow)
            ends = [
                pa.compute.index_in(ties[end], land.numbers).to_numpy() for end in ("src", "dst")
            ]
            tied = np.unique(ends)
            matrix = csr_array((ties["weight"].to_numpy(), ends), (len(land.numbers),) * 2)
            labels = spectral_communities(matrix[tied][:, tied]).labels
            row(
                f"`{weighting}`",
                nmi(land.settlement[tied], labels),
                len(set(labels)),
                f"{seconds:.0f}",
            )


def whole_job():
    header("Under `spark-submit`", "Seconds", "Times the bare aggregation", "Peak GB")
    home = Path(pyspark.__file__).parent
    submit = [home / "bin" / "spark-submit", "--properties-file", "conf/spark.conf"]
    environment = os.environ | {"PYSPARK_PYTHON": sys.executable, "SPARK_HOME": str(home)}
    with country_log() as (_, log):
        run, base = ["jobs/run.py", log, "--out"], None
        for name, arguments in {
            "Read, group by pair, write": [
                "tests/benchmarks/bare_aggregation.py",
                log,
                log.with_name("bare"),
            ],
            "`--methods spectral`": [*run, log.with_name("one"), "--methods", "spectral"],
            "All three methods": [*run, log.with_name("all")],
        }.items():
            seconds, peak = command([*submit, *arguments], cwd=PROJECT, env=environment)
            base = base or seconds
            row(name, f"{seconds:.0f}", f"{seconds / base:.1f}", f"{peak:.1f}")
        print(
            "\nSeconds by stage:",
            json.loads((log.with_name("all") / "manifest.json").read_text())["timings"],
        )
