"""A year of refreshes beside fresh runs, and one month of the whole job."""

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave import spectral_communities
from callweave.generators.country import found_country
from tests.benchmarks.communities import SEED, SUBSCRIBERS
from tests.benchmarks.measuring import header, row, timed
from tests.benchmarks.scale import country_log, job, nmi_of
from tests.months import Tracker

DRIVER_STAGES = ("spectral", "spoken", "autopart")


def refresh():
    _a_year()
    print()
    _a_month()


def _a_year():
    header("Refresh", "Kept their id", "NMI", "A fresh run's NMI", "Time, against a fresh run's")
    rng = np.random.default_rng(SEED)
    tracker, least = Tracker(land := found_country(SUBSCRIBERS, rng)), 1.0
    for month in range(1, 13):
        tracker.refresh(land := land.a_month_later(rng))
        least = min(least, tracker.kept)
        if month in (1, 6, 12):
            towns = land.settlement[tracker.rows]
            fresh, seconds = timed(spectral_communities, tracker.matrix)
            ratio = timed(spectral_communities, tracker.matrix, **tracker.start)[1] / seconds
            scores = nmi(towns, tracker.ids[tracker.rows]), nmi(towns, fresh.labels)
            row(month, f"{tracker.kept:.1%}", *scores, f"{ratio:.2f}")
    print(f"\nIn the worst month, {least:.1%} kept their id.")


def _a_month():
    header("Second month", "Kept their id", "NMI", "The driver's seconds", "All seconds")
    with country_log() as (land, log):
        rng = np.random.default_rng(SEED + 1)
        calls = land.a_month_later(rng).calls(rng, "2026-02")
        pq.write_table(calls, later := log.with_name("later.parquet"), row_group_size=1_000_000)
        runs = {"Fresh": job(later), "`--previous`": job(later, "--previous", job(log).out)}
        for name, run in runs.items():
            moved = pc.mean(pq.read_table(run.out / "assignments")["moved"]).as_py()
            driver = sum(run.manifest["timings"][stage] for stage in DRIVER_STAGES)
            kept = "" if moved is None else f"{1 - moved:.1%}"
            row(name, kept, nmi_of(land, run), f"{driver:.1f}", f"{run.seconds:.0f}")
