"""Compare the weightings of ties on the call log of a generated country."""

from typing import get_args

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F
from scipy.sparse import csr_array
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave import spectral_communities
from callweave.engines.embedded.engine import embedded
from callweave.engines.tables import Tables
from callweave.graph.nodes import node_of
from callweave.graph.ties import weighted_ties
from callweave.ingest.log import open_inputs
from callweave.settings.section import Weighting
from callweave.settings.tree import Settings, TieSettings
from tests.benchmarks.measuring import header, row, timed
from tests.benchmarks.scale import country_log
from tests.support.parsed import edges_in

WEIGHTINGS = [name for name in get_args(Weighting) if name not in ("auto", "listed", "probability")]


def weights():
    header("`ties.weight`", "NMI", "Communities", "Seconds for `ties`")
    with country_log() as (country, log), embedded(2**32, threads=2) as engine, engine.configured():
        work, summed = (
            Tables(engine, str(log.parent)),
            edges_in(open_inputs(engine, [str(log)], Settings())),
        )
        edges = work.write(
            "edges", summed.withColumns({"u": node_of("src", 0), "v": node_of("dst", 0)})
        )
        numbers = work.from_driver("numbers", pa.table({"id": country.numbers}))
        by_id = numbers.withColumn("node", node_of("id", 0)).toArrow()
        nodes = (
            by_id["node"].take(pa.compute.index_in(country.numbers, by_id["id"])).combine_chunks()
        )
        weighted_ties(edges, TieSettings(rule="mutual", weight="jaccard")).select(
            F.sum("weight")
        ).collect()
        for weighting in WEIGHTINGS:
            ties = weighted_ties(edges, TieSettings(rule="mutual", weight=weighting))
            ties, seconds = timed(ties.toArrow)
            ends = [pa.compute.index_in(ties[end], nodes).to_numpy() for end in "uv"]
            tied = np.unique(ends)
            matrix = csr_array((ties["weight"].to_numpy(), ends), (len(country.numbers),) * 2)
            labels = spectral_communities(matrix[tied][:, tied]).labels
            row(
                f"`{weighting}`",
                nmi(country.settlement[tied], labels),
                len(set(labels)),
                f"{seconds:.0f}",
            )
