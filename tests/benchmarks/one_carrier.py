"""Score the whole job on a simulated carrier: against Leiden, by setting, and over a year."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from scipy.sparse import csr_array
from sklearn.metrics import normalized_mutual_info_score as nmi

from tests.benchmarks import peers
from tests.benchmarks.measuring import header, row
from tests.support.carrier import generate_carrier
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
    """Yield one empty series and its carrier. The series' folder is deleted when the loop ends."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        yield Series(Path(folder), rng, **settings), generate_carrier(subscribers, rng, share)


def shares():
    """Print the scores of the job and of Leiden for several market shares."""
    header("Market share", "NMI", "Leiden's best NMI", "Own lines placed", "Communities", "Towns")
    for share in (0.2, 0.35, 0.5):
        for series, carrier in months(11, share):
            found, towns = series.add(carrier), carrier.country.settlement.max() + 1
            figures = found.nmi, _best_leiden(found.run, carrier), f"{found.coverage:.1%}"
            row(f"{share:.0%}", *figures, len(found.run["communities"]), int(towns))


def steps():
    """Print the job's scores under each of the settings in `STEPS`."""
    header("Settings", "NMI", "Communities", "Ids in cores")
    for name, settings in STEPS.items():
        for series, carrier in months(11, **settings):
            metrics = (found := series.add(carrier)).run.manifest["metrics"]
            row(name, found.nmi, metrics["communities"], metrics["core_members"])


def a_year():
    """Print the scores of twelve monthly refreshes, with changes planted before the sixth."""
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
    """Return Leiden's best NMI over several resolutions, on all edges between people.

    Service numbers are left out, and the weights are logarithms of the numbers of calls.
    """
    lines, edges = carrier.country.numbers[: len(carrier.is_own)], run["edges"]
    ends = [pc.index_in(edges[end], lines).fill_null(-1).to_numpy() for end in ("src", "dst")]
    kept = np.minimum(*ends) >= 0
    cells = edges["calls"].to_numpy()[kept], (ends[0][kept], ends[1][kept])
    matrix, own = csr_array(cells, (len(lines),) * 2), carrier.is_own
    towns = carrier.country.settlement[own]
    return peers.best_leiden(matrix + matrix.T, lambda labels: nmi(towns, labels[own]))
