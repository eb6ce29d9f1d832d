"""Draw the charts of the page Performance from the tables that the benchmarks print.

`make figures` runs those benchmarks, and pipes their output in.
"""

import sys

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from docs.tools.figures import COLOURS, FIGURES, GREY

Table = dict[str, dict[str, str]]  # each row's cells by column, under its first cell


def table_of(printed: str, benchmark: str) -> Table:
    """Return the Markdown table under a benchmark's heading."""
    section = printed.partition(f"## {benchmark}\n")[2].partition("\n## ")[0]
    lines = (line.split("|")[1:-1] for line in section.splitlines() if line.startswith("|"))
    names, _, *rows = ([cell.strip() for cell in line] for line in lines)
    return {row[0]: dict(zip(names[1:], row[1:], strict=True)) for row in rows}


def real_graphs(axes: Axes, table: Table) -> None:
    """Plot each graph's AMI for callweave and for Leiden, by default and at their best."""
    graphs = sorted(set(table) - {"Mean"}, key=lambda name: float(table[name]["callweave"]))
    for column, label, colour, fill, shift in (
        ("callweave", "callweave", COLOURS[0], "full", 0.15),
        ("Its best level", "its best level", COLOURS[0], "none", 0.15),
        ("Leiden", "Leiden", COLOURS[1], "full", -0.15),
        ("Leiden's best resolution", "its best resolution", COLOURS[1], "none", -0.15),
    ):
        scores = [float(table[name][column]) for name in graphs]
        rows = [row + shift for row in range(len(graphs))]
        axes.plot(scores, rows, "o", color=colour, fillstyle=fill, label=label)
    axes.set_yticks(range(len(graphs)), graphs)
    axes.set_xlabel("Adjusted mutual information with the known groups")
    axes.grid(axis="y", alpha=0.3)


def confidence(axes: Axes, table: Table) -> None:
    """Plot the share of nodes that are right against the confidence that they were given."""
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    for (name, cells), colour in zip(table.items(), COLOURS, strict=False):
        bands = [list(map(float, cell.split(", ")[:2])) for cell in cells.values() if cell]
        axes.plot(*zip(*bands, strict=True), "o-", color=colour, label=name)
    axes.set(xlabel="Mean confidence of a band", ylabel="Share that is right")


if __name__ == "__main__":
    printed = sys.stdin.read()
    for benchmark, draw in (("real", real_graphs), ("confidence", confidence)):
        figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
        draw(axes, table_of(printed, benchmark))
        axes.legend(frameon=False)
        figure.savefig(FIGURES / f"{draw.__name__.replace('_', '-')}.png", dpi=100)
