"""Measure how steady communities are from month to month, on generated and real logs."""

from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave import spectral_communities
from callweave.generators.country import generate_country
from tests.benchmarks.communities import SEED, SUBSCRIBERS
from tests.benchmarks.measuring import header, row, timed
from tests.support import public
from tests.support.months import Tracker
from tests.support.real_months import friends_and_family_months, mail_months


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


@public.or_skipped
def real_months():
    """Print how steady the communities of two real logs are, now and under 0.2.0's rules."""
    header("Log", "Rules", "Kept their id", "Communities", "AMI: first month, last")
    logs = {"Mail": mail_months, "Friends and Family": friends_and_family_months}
    for (name, months_of), rules in product(logs.items(), ("current", "0.2.0")):
        with TemporaryDirectory() as folder, redirect_stdout(None), redirect_stderr(StringIO()):
            months = months_of(Path(folder), "--set", f"spectral.rules={rules}")
        counts, kept = [m.communities for m in months], np.mean([m.kept for m in months[1:]])
        scores = f"{months[0].ami:.3f}, {months[-1].ami:.3f}" if months[0].ami else ""
        row(name, rules, f"{kept:.1%}", f"{min(counts)} to {max(counts)}", scores)
