"""The summary and charts of `callweave compare`."""

from collections.abc import Iterator

from callweave.report.side.parts import Chart, Findings, bars, grid_of
from callweave.report.source import Read
from callweave.storage.run_format import Manifest

# The fields that identify a trial; the rest are measures.
TRIAL_KEYS = ("method", "weight", "settings")
LOWER_IS_BETTER = ("seconds", "cluster_ratio", "weighted_cluster_ratio", "conductance", "entropy_")


def findings(manifest: Manifest) -> Findings:
    """Summarise a comparison as the graph's size and a table with one row for each trial.

    A trial is one clustering method, run with one weighting of the ties and one choice of settings.
    """
    metrics, trials = manifest["metrics"], manifest["metrics"]["trials"]
    facts = [("Graph", "{matrix_nodes:,} nodes and {matrix_ties:,} ties".format(**metrics))]
    columns = [name for name in TRIAL_KEYS if any(trial[name] for trial in trials)] + _measures(
        trials
    )
    return Findings("Methods side by side", facts, grid_of(columns, trials))


def charts(manifest: Manifest, read: Read) -> Iterator[Chart]:
    """Yield a bar chart of the trials for each measure, labelled by what differs between them."""
    trials = manifest["metrics"]["trials"]
    varying = [name for name in TRIAL_KEYS if len({trial[name] for trial in trials}) > 1] or [
        "method"
    ]
    labels = [" ".join(trial[name] for name in varying).strip() for trial in trials]
    for name in _measures(trials):
        title = name + (" (lower is better)" if name.startswith(LOWER_IS_BETTER) else "")
        yield bars(title, zip(labels, (trial.get(name) for trial in trials), strict=True))


def _measures(trials: list[dict]) -> list[str]:
    """Return the names of the measures in the trial that has the most of them."""
    return [name for name in max(trials, key=len) if name not in TRIAL_KEYS]
