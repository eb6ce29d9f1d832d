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
from callweave.graph.ties import weighted_ties
from callweave.ingest.log import open_inputs
from callweave.ingest.tally import edges_of, tally
from callweave.settings.section import Weighting
from callweave.settings.tree import Settings, TieSettings
from tests.benchmarks.measuring import header, row, timed
from tests.benchmarks.scale import country_log

WEIGHTINGS = [name for name in get_args(Weighting) if name not in ("auto", "listed", "probability")]


def weights():
    header("`ties.weight`", "NMI", "Communities", "Seconds for `ties`")
    with country_log() as (country, log), embedded(2**32, threads=2) as engine, engine.configured():
        rows = open_inputs(engine, [str(log)], Settings()).reading().rows
        edges = Tables(engine, str(log.parent)).write(
            "edges", edges_of(tally(engine, rows, "UTC", weighted=False))
        )
        weighted_ties(edges, TieSettings(rule="mutual", weight="jaccard"), 0).select(
            F.sum("weight")
        ).collect()
        for weighting in WEIGHTINGS:
            ties = weighted_ties(edges, TieSettings(rule="mutual", weight=weighting), 0)
            ties, seconds = timed(ties.toArrow)
            ends = [
                pa.compute.index_in(ties[end], country.numbers).to_numpy() for end in ("src", "dst")
            ]
            tied = np.unique(ends)
            matrix = csr_array((ties["weight"].to_numpy(), ends), (len(country.numbers),) * 2)
            labels = spectral_communities(matrix[tied][:, tied]).labels
            row(
                f"`{weighting}`",
                nmi(country.settlement[tied], labels),
                len(set(labels)),
                f"{seconds:.0f}",
            )
