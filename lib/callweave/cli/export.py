"""`callweave export`: a table for a spreadsheet, or a graph for Gephi."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from callweave.cli import options
from callweave.cli.files import exists, whole_file
from callweave.errors import InputError

if TYPE_CHECKING:
    from callweave.results.run import Run


def export(
    folder: options.Folder,
    out: Annotated[str, Option(metavar="FILE", help="A .csv or .graphml file to write.")],
    table: Annotated[
        str | None, Option(metavar="NAME", help="The table for a CSV. Default: assignments.")
    ] = None,
    community: Annotated[
        int | None,
        Option(metavar="N", min=0, max=2**62, help="Only this community: its rows, or its graph."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a table as CSV, or as GraphML one community or the graph of all communities."""
    from callweave.results.run import open_run

    ending = Path(out).suffix.lower()
    if ending not in (".csv", ".graphml"):
        raise InputError(f"{out}: the name chooses the format. End it in .csv or .graphml.")
    if table and ending != ".csv":
        raise InputError("--table is for CSV. Leave it out, or end --out in .csv.")
    if not overwrite and exists(out):
        raise InputError(f"{out} exists. Choose another --out, or replace it with --overwrite.")
    run = open_run(folder)
    if ending == ".csv":
        print(f"Wrote {_as_csv(run, table or 'assignments', community, out)} to {out}")
    else:
        print(f"Wrote {_as_graphml(run, community, out)} to {out}")


def _as_csv(run: "Run", name: str, community: int | None, out: str) -> str:
    import pyarrow.compute as pc

    from callweave.results.spreadsheet import MOST_ROWS, write_spreadsheet

    rows = run.read(name)
    if community is not None:
        if "community" not in rows.column_names:
            raise InputError(f"The table {name} has no column community. Leave out --community.")
        rows = rows.filter(pc.field("community") == community)
        if not len(rows):
            raise InputError(f"No row of {name} has community {community}. Check --community.")
    with whole_file(out) as file:
        write_spreadsheet(rows, file)
    if len(rows) > MOST_ROWS:
        print(f"A spreadsheet will show only the first {MOST_ROWS:,} rows.", file=sys.stderr)
    return f"{len(rows):,} rows of {name}"


def _as_graphml(run: "Run", community: int | None, out: str) -> str:
    from callweave.results.graphml import community_graph, graph_of_communities, write_graphml

    nodes, edges = (
        graph_of_communities(run) if community is None else community_graph(run, community)
    )
    with whole_file(out) as file:
        write_graphml(nodes, edges, file)
    return f"{len(nodes):,} nodes and {len(edges):,} edges"
