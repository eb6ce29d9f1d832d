"""The summary and charts of `callweave describe`."""

from collections.abc import Iterator

import pyarrow.compute as pc

from callweave.report.side.parts import Chart, Findings, bars, plot, points
from callweave.report.source import Read
from callweave.storage.run_format import Manifest

# The versions of the graph whose singular values are compared, and their labels.
SPECTRA = {
    "plain": "As it is",
    "tentacles": "Tentacles contracted",
    "cores": "Cores removed",
    "both": "Both",
}
FACTS = {
    "Graph": "{subscribers:,} subscribers ({excluded:,} excluded), {edges:,} edges, {ties:,} ties",
    "Reciprocity": "{reciprocity:.1%} of the directed edges are returned",
    "Degrees": "mean {mean_degree:.2f}, largest {largest_degree:,}, among {tied:,} with a tie",
    "Components": "{components:,}, the largest of {largest_component:,}",
    "Triangles": "{triangles:,}",
    "Clustering": "{global_clustering:.4f} overall, {mean_clustering:.4f} for the mean subscriber",
    "Cores": "{cores:,} with {core_members:,} members, the largest of {largest_core:,}",
}


def findings(manifest: Manifest) -> Findings:
    """Summarise a graph's statistics, with a table of singular values if they were computed."""
    metrics = manifest["metrics"]
    facts = [(label, text.format(**metrics)) for label, text in FACTS.items()]
    facts.insert(
        2, ("Bow-tie", ", ".join(f"{n:,} {part}" for part, n in metrics["bow_tie"].items()))
    )
    grid = []
    if spectra := metrics.get("singular_values"):
        tentacles = "{tentacles:,} with {tentacle_members:,} members, the largest of "
        facts.append(("Tentacles", (tentacles + "{largest_tentacle:,}").format(**metrics)))
        facts.append(("Eigenvalues", ", ".join(f"{v:.1f}" for v in metrics["eigenvalues"][:5])))
        grid = [["Singular values", "Nodes", "2nd", "5th", "10th", "15th"]]
        for name, label in SPECTRA.items():
            values = spectra[name]
            cells = [f"{values[n - 1]:.3f}" if n <= len(values) else "-" for n in (2, 5, 10, 15)]
            grid.append([label, f"{metrics['spectrum_nodes'][name]:,}", *cells])
    if metrics.get("distance_exponent") is not None:
        distance_text = (
            "the chance of a tie falls off as distance to the power -{distance_exponent:.2f}"
        )
        facts.append(("Distance", distance_text.format(**metrics)))
    if metrics.get("routes_arrived") is not None:
        routes = (
            "{routes_arrived:.1%} of greedy routes arrive, in a mean of {route_steps:.1f} steps"
        )
        facts.append(("Routing", routes.format(**metrics)))
    return Findings("The shape of the graph", facts, grid)


def charts(manifest: Manifest, read: Read) -> Iterator[Chart]:
    """Yield the charts of a graph's degrees, clustering, group sizes and bow-tie.

    The bow-tie divides a directed graph into its largest strong component and the parts around it.
    Charts of the spectra, and of ties and routes by distance, follow if the job computed them.
    """
    metrics = manifest["metrics"]
    degrees = read("degrees")
    sizes = read("sizes")
    columns = {"Ties": "subscribers", "Numbers called": "callers", "Callers": "callees"}
    by_kind = {name: points(degrees, "degree", column) for name, column in columns.items()}
    yield plot("Degrees", by_kind, "degree", "subscribers", logarithmic="xy")
    # A chart's only series needs no name.
    clustering = {"": points(degrees, "degree", "clustering")}
    yield plot("Clustering by degree", clustering, "degree", "mean clustering", logarithmic="x")
    by_kind = {
        f"{kind.title()}s": points(sizes.filter(pc.field("kind") == kind), "size", "count")
        for kind in ("component", "core", "tentacle")
    }
    yield plot("Sizes", by_kind, "size", "count", logarithmic="xy")
    yield bars("The bow-tie", metrics["bow_tie"].items())
    if spectra := metrics.get("singular_values"):
        lines = {label: enumerate(spectra[name], 1) for name, label in SPECTRA.items()}
        yield plot("Singular values: near 1 is hard", lines, "rank", "value", joined=True)
        leading = {"": enumerate(metrics["eigenvalues"], 1)}
        yield plot("Eigenvalues of the adjacency matrix", leading, "rank", "value", joined=True)
    if "distances" in manifest["tables"]:
        chances = {"": points(read("distances"), "km", "chance")}
        yield plot("Ties by distance", chances, "km", "chance of a tie", logarithmic="xy")
        routes = {"": points(read("routes"), "steps", "routes")}
        yield plot("Greedy routes that arrive", routes, "steps", "routes", joined=True)
