"""One carrier's view: the job beside Leiden, from month to month, and with planted changes."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from scipy.sparse import csr_array
from sklearn.metrics import normalized_mutual_info_score as nmi

from tests.benchmarks import peers
from tests.benchmarks.measuring import header, row
from tests.support.carrier import found_carrier
from tests.support.series import Series, share_found, with_changes

SUBSCRIBERS = 70_000
STEPS = {
    "defaults": {},
    "`ties.rule=mutual`, as in 0.1.0": {"ties.rule": "mutual"},
    "`ties.rule=mutual`, `spectral.algorithm=block_model`": {
        "ties.rule": "mutual",
        "spectral.algorithm": "block_model",
    },
    "`ties.rule=any`: no use of Jaccard": {"ties.rule": "any"},
    "`ties.weight=jaccard`": {"ties.weight": "jaccard"},
    "`spectral.algorithm=refined`: no belief propagation": {"spectral.algorithm": "refined"},
    "`spectral.set_aside_cores=true`": {"spectral.set_aside_cores": True},
}


def months(seed, share=0.35, subscribers=SUBSCRIBERS, **settings):
    """Yield a series and its carrier. The series' folder lasts as long as the iteration."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        yield Series(Path(folder), rng, **settings), found_carrier(subscribers, rng, share)


def shares():
    header("Market share", "NMI", "Leiden's best NMI", "Own lines placed", "Communities", "Towns")
    for share in (0.2, 0.35, 0.5):
        for series, carrier in months(11, share):
            found, towns = series.add(carrier), carrier.land.settlement.max() + 1
            figures = found.nmi, _best_leiden(found.run, carrier), f"{found.coverage:.1%}"
            row(f"{share:.0%}", *figures, len(found.run["communities"]), int(towns))


def steps():
    header("Settings", "NMI", "Communities", "Ids in cores")
    for name, settings in STEPS.items():
        for series, carrier in months(11, **settings):
            metrics = (found := series.add(carrier)).run.manifest["metrics"]
            row(name, found.nmi, metrics["communities"], metrics["core_members"])


def a_year():
    """Changes are planted before the sixth month."""
    header("Month", "NMI", "Own lines with another id", "Rows of lineage", "Changes found")
    for series, carrier in months(12):
        changes = []
        for month in range(1, 13):
            if month == 6:
                carrier, changes = with_changes(carrier, series.rng, 10)
            found = series.add(carrier := carrier.a_month_later(series.rng))
            kinds = dict.fromkeys(kind for kind, _, _ in changes)
            seen = {k: [share_found(found.ids, *c) for c in changes if c[0] == k] for k in kinds}
            shown = ", ".join(f"{kind} {np.mean(each):.0%}" for kind, each in seen.items())
            row(
                month,
                found.nmi,
                f"{found.moved:.1%}" if month > 1 else "",
                len(found.events),
                shown,
            )
        fresh = Series(series.folder / "fresh", series.rng).add(carrier)
        print(f"\nA fresh start in the last month has an NMI of {fresh.nmi:.3f}.")


def _best_leiden(run, carrier):
    """On all pairs but the services', with log weights, at the best of several resolutions."""
    lines, edges = carrier.land.numbers[: len(carrier.is_own)], run["edges"]
    ends = [pc.index_in(edges[end], lines).fill_null(-1).to_numpy() for end in ("src", "dst")]
    kept = np.minimum(*ends) >= 0
    cells = edges["calls"].to_numpy()[kept], (ends[0][kept], ends[1][kept])
    matrix, own = csr_array(cells, (len(lines),) * 2), carrier.is_own
    towns = carrier.land.settlement[own]
    return peers.best_leiden(matrix + matrix.T, lambda labels: nmi(towns, labels[own]))
