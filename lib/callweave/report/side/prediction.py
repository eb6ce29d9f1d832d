"""The summary and charts of `callweave predict-links`."""

from collections.abc import Iterator

import pyarrow.compute as pc

from callweave.report.side.parts import Chart, Findings, bars, grid_of, plot, points
from callweave.report.source import Read
from callweave.storage.run_format import Manifest

FACTS = {
    "Graph": "{subscribers:,} subscribers ({excluded:,} excluded), {edges:,} edges, {ties:,} ties",
    "Candidates": "{candidates:,} for {served:,} subscribers, by {measure}",
}


def findings(manifest: Manifest) -> Findings:
    """Summarise a link prediction, with a table of each measure's scores if it was tested."""
    metrics, measure = manifest["metrics"], manifest["settings"]["links"]["measures"][0]
    facts = [(label, text.format(measure=measure, **metrics)) for label, text in FACTS.items()]
    if "similar_pairs" in metrics:
        facts.append(("Similar pairs", "{similar_pairs:,}".format(**metrics)))
    if "evaluation" not in metrics:
        return Findings("Who will call whom", facts)
    facts.append(("Test", "{all:,} ties, of which {new:,} are new".format(**metrics["test_links"])))
    # List the scores on new links before those on all links.
    rows = sorted(metrics["evaluation"], key=lambda row: row["links"] == "all")
    return Findings("Who will call whom", facts, grid_of(list(rows[0]), rows))


def charts(manifest: Manifest, read: Read) -> Iterator[Chart]:
    """Yield charts of precision against recall, if tested, and the combined measure's weights."""
    metrics = manifest["metrics"]
    measures = dict.fromkeys(row["measure"] for row in metrics.get("evaluation", ()))
    for link_set in ("new", "all") if measures else ():
        rows = read("curves", where=pc.field("links") == link_set)
        for recall in ("recall", "weighted_recall"):
            lines = {
                name: points(rows.filter(pc.field("measure") == name), recall, "precision")
                for name in measures
            }
            label = recall.replace("_", " ")
            yield plot(f"{link_set.title()} links: {label}", lines, label, "precision", joined=True)
    slopes = [pair for pair in metrics.get("weights", {}).items() if pair[0] != "intercept"]
    yield bars("Weights of the combined measure", slopes)
