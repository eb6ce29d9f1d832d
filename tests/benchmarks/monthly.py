"""Compare a year of warm starts of spectral clustering with runs from scratch."""

import numpy as np
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave import spectral_communities
from callweave.generators.country import generate_country
from tests.benchmarks.communities import SEED, SUBSCRIBERS
from tests.benchmarks.measuring import header, row, timed
from tests.support.months import Tracker


def a_year():
    header("Refresh", "Kept their id", "NMI", "A fresh run's NMI", "Time, against a fresh run's")
    rng = np.random.default_rng(SEED)
    tracker, least = Tracker(country := generate_country(SUBSCRIBERS, rng)), 1.0
    for month in range(1, 13):
        tracker.refresh(country := country.a_month_later(rng))
        least = min(least, tracker.kept)
        if month in (1, 6, 12):
            towns = country.settlement[tracker.rows]
            fresh, seconds = timed(spectral_communities, tracker.matrix)
            ratio = timed(spectral_communities, tracker.matrix, **tracker.start)[1] / seconds
            scores = nmi(towns, tracker.ids[tracker.rows]), nmi(towns, fresh.labels)
            row(month, f"{tracker.kept:.1%}", *scores, f"{ratio:.2f}")
    print(f"\nIn the worst month, {least:.1%} kept their id.")
