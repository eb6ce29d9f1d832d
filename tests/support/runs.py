"""Read, compare and check the tables and files of a finished run."""

from collections import Counter

import networkx as nx

import callweave
from tests.support.graphs import rows_of, sets_of


def tie_graph(out):
    """Return a run's `ties` as a NetworkX graph, with each row as the attributes of its edge."""
    return nx.Graph((tie["src"], tie["dst"], tie) for tie in rows_of(out, "ties"))


def clustered_graph(out):
    """Return the graph of ties, without the small components that do not become communities."""
    graph, manifest = tie_graph(out), callweave.open_run(out).manifest
    large = [part for part in nx.connected_components(graph) if len(part) >= 5]
    has_fragments = manifest["settings"]["ties"]["rule"] == "likely" and large
    return graph.subgraph(set().union(*large)) if has_fragments else graph


def check_assignments(out, is_first=True):
    """Assert that every id has one row, and each community is connected and is one leaf of a tree.

    With `is_first`, communities must also be numbered by decreasing size, as in a first month.
    """
    rows, graph = rows_of(out, "assignments"), clustered_graph(out)
    ids = {edge[end] for edge in rows_of(out, "edges") for end in ("src", "dst")}
    assert sorted(row["id"] for row in rows) == sorted(ids)
    clustered = [row for row in rows if row["status"] == "clustered"]
    assert {row["id"] for row in clustered} == set(graph)
    assert all(nx.is_connected(graph.subgraph(part)) for part in sets_of(clustered, "community"))
    assert all(
        (row["community"] is None) == (row["status"] in ("unplaced", "excluded")) for row in rows
    )
    sizes = Counter(row["community"] for row in rows if row["community"] is not None)
    if is_first:
        assert [sizes[c] for c in range(len(sizes))] == sorted(sizes.values(), reverse=True)
    assert {c["community"]: c["size"] for c in rows_of(out, "communities")} == sizes
    leaves = {(row["community"], tuple(row["path"])) for row in rows if row["path"]}
    paths = {path for _, path in leaves}
    assert len(leaves) == len(paths) == len(sizes)
    assert not any(path[:end] in paths for path in paths for end in range(len(path)))


def contents(out, leaving_out=()):
    """Return each table of a run as sorted rows of text, so that two runs can be compared."""
    tables = [table for table in callweave.open_run(out) if table not in leaving_out]
    return {table: sorted(map(str, rows_of(out, table))) for table in tables}


def snapshot(folder):
    """Map every path under the folder to its bytes, or to False for a folder."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
