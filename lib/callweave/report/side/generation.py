"""The summary of `callweave generate`."""

from callweave.report.side.parts import Chart, Findings
from callweave.report.source import Read
from callweave.storage.run_format import Manifest


def findings(manifest: Manifest) -> Findings:
    """Summarise a generated graph: its model, its size, and any graph that it imitates."""
    metrics = manifest["metrics"]
    chosen = {"seed": manifest["settings"]["seed"]} | manifest["parameters"]
    facts = [("Model", ", ".join([manifest["model"], *(f"{k} {v}" for k, v in chosen.items())]))]
    if "ties" in metrics:
        facts.append(("Imitated", "{tied:,} nodes, {ties:,} ties".format(**metrics)))
    facts.append(("Generated", ", ".join(f"{n:,} {k}" for k, n in metrics["generated"].items())))
    return Findings("A generated graph", facts)


def charts(manifest: Manifest, read: Read) -> list[Chart]:
    """Return no charts. To chart a generated graph, run `callweave describe` on it."""
    return []
