"""`callweave export`: write rows of a run's table for a spreadsheet or a database, or a graph."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from callweave.cli import options
from callweave.cli.display import escape_unprintable
from callweave.cli.files import exists, write_atomically
from callweave.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

    from callweave.results.run import Run
    from callweave.results.selection import Selection

ENDINGS = (".csv", ".xlsx", ".parquet", ".graphml")
DEFAULT_TOP = 10


def _group_option(kind: str) -> Any:
    text = f"Export only the {kind} with this id: its rows, or those of its members. Repeatable."
    return Option(metavar="N", min=0, max=2**62, help=text)


def export(
    folder: options.Folder,
    out: Annotated[
        str, Option(metavar="FILE", help=f"The file to write, ending in {', '.join(ENDINGS)}.")
    ],
    table: Annotated[
        str | None, Option(metavar="NAME", help="The table to write. Default: assignments.")
    ] = None,
    community: Annotated[list[int] | None, _group_option("community")] = None,
    circle: Annotated[list[int] | None, _group_option("circle")] = None,
    spoke: Annotated[list[int] | None, _group_option("spoke")] = None,
    highest: Annotated[
        str | None,
        Option(
            metavar="ATTRIBUTE",
            help="Export only the communities with the highest mean of this attribute in "
            "`profiles`, or the highest share of a value, as in tariff=prepaid.",
        ),
    ] = None,
    top: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help=f"How many communities --highest takes. Default: {DEFAULT_TOP}.",
        ),
    ] = None,
    own: Annotated[
        bool, Option("--own", help="Export only the lines of the run's --subscribers.")
    ] = False,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="CONDITION",
            help="Export only the rows that meet this, such as kind=home or 'score>=0.5'. The "
            "column may be that of the row's id, circle or spoke. Repeatable.",
        ),
    ] = None,
    attributes: Annotated[
        str | None, Option(metavar="FILE", help="A table with an id column, to join to the rows.")
    ] = None,
    plain: Annotated[
        bool,
        Option("--plain", help="Write CSV for a database: no apostrophes, no byte-order mark."),
    ] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the file if it exists.")
    ] = False,
    assignments: options.Assignments = None,
) -> None:
    """Export rows of a run's table as CSV, xlsx or Parquet, or a graph as GraphML.

    The ending of --out chooses the format. A .graphml file has a node for each community or, if
    some subscribers are chosen, those and the ties between them.
    """
    from callweave.results.selection import MEMBERS, Selection, highest_communities
    from callweave.results.series import open_tidied
    from callweave.storage.run_format import check_is_main_run

    ending = Path(out).suffix.lower()
    _check_flags(out, ending, table, is_plain=plain)
    if top and not highest:
        raise InputError("--top goes with --highest. For the first rows, use --where 'rank<=N'.")
    if highest and community:
        raise InputError("--highest and --community both choose communities. Leave one out.")
    if not overwrite and exists(out):
        raise InputError(f"{out} exists. Choose another --out, or replace it with --overwrite.")
    groups = {
        kind: ids for kind, ids in zip(MEMBERS, (community, circle, spoke), strict=True) if ids
    }
    is_filtered = bool(groups or highest or own)
    filtered = [table or "assignments", *map(MEMBERS.__getitem__, groups)]
    filtered += ["assignments", "ties", "circles"] if ending == ".graphml" else []
    run = open_tidied(folder, *(dict.fromkeys(filtered) if is_filtered else ()))
    if highest:
        groups["community"] = highest_communities(run, highest, top or DEFAULT_TOP)
        print(f"The highest communities are {', '.join(map(str, groups['community']))}.")
    joined = _read_attributes(run, attributes, assignments) if attributes else None
    selection = Selection(dict(groups), own, where or (), joined)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        if ending == ".graphml":
            check_is_main_run(run.manifest, str(run.folder))
            of_members = is_filtered or where or attributes
            written = _export_graph(run, selection if of_members else None, out)
        else:
            name = table or ("at_risk" if "at_risk" in run else "assignments")
            _export_rows(rows := selection.read(run, name), out, ending, is_plain=plain)
            written = f"{len(rows):,} rows of {name}"
    print(f"Wrote {written} to {out}")
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(escape_unprintable(f"Warning: {message}"))


def _check_flags(out: str, ending: str, table: str | None, *, is_plain: bool) -> None:
    if ending not in ENDINGS:
        raise InputError(
            f"{out}: the file's ending chooses the format. End it in .csv or .graphml, "
            "or in .xlsx or .parquet."
        )
    if table and ending == ".graphml":
        raise InputError(
            "--table is for CSV, xlsx and Parquet. Leave it out, or end --out in .csv."
        )
    if is_plain and ending != ".csv":
        raise InputError("--plain is for CSV. Leave it out, or end --out in .csv.")


def _read_attributes(run: "Run", path: str, assignments: list[str] | None) -> "pa.Table":
    """Read the attributes with the ids as the run stores them. Only this starts an engine."""
    from callweave.pipeline.joining import read_attributes

    return read_attributes(path, run, options.settings_from_manifest(run.manifest, assignments))


def _export_rows(rows: "pa.Table", out: str, ending: str, *, is_plain: bool) -> None:
    import pyarrow.parquet as pq

    from callweave.results import spreadsheet

    writers = {
        ".csv": spreadsheet.write_plain_csv if is_plain else spreadsheet.write_spreadsheet,
        ".xlsx": spreadsheet.write_workbook,
        ".parquet": pq.write_table,
    }
    with write_atomically(out) as file:
        writers[ending](rows, file)
    if len(rows) > (most := spreadsheet.MAX_SHEET_ROWS) and ending == ".csv" and not is_plain:
        print(f"A spreadsheet will show only the first {most:,} rows.", file=sys.stderr)


def _export_graph(run: "Run", selection: "Selection | None", out: str) -> str:
    """Write some subscribers, or all communities, as GraphML. Return a phrase with its size."""
    from callweave.results.graphml import graph_of_communities, graph_of_members, write_graphml

    nodes, edges = graph_of_members(run, selection) if selection else graph_of_communities(run)
    with write_atomically(out) as file:
        write_graphml(nodes, edges, file)
    return f"{len(nodes):,} nodes and {len(edges):,} edges"
