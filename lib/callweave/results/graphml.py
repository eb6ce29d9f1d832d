"""One community, or the graph of communities, as GraphML."""

import re
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from callweave.errors import InputError
from callweave.results.run import Run

Graph = tuple[pa.Table, pa.Table]  # nodes by their first column, and edges by their first two
HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
"""
ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
SPACES = {"\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}  # in an attribute, each would become a space
NOT_IN_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
ROWS_AT_ONCE = 200_000


def community_graph(run: Run, community: int) -> Graph:
    columns = ["id", "status", "inside_share", "rank"]
    members = run.read("assignments", columns, pc.field("community") == community)
    if not len(members):
        raise InputError(f"{run.folder} has no community {community}. See its `communities`.")
    is_inside = pc.field("src").isin(members["id"]) & pc.field("dst").isin(members["id"])
    return members, run.read("ties", ["src", "dst", "weight", "jaccard", "calls"], is_inside)


def graph_of_communities(run: Run) -> Graph:
    nodes = run.read("communities")
    flat = [field.name for field in nodes.schema if not pa.types.is_list(field.type)]
    return nodes.select(flat), run.read("community_links")


def write_graphml(nodes: pa.Table, edges: pa.Table, file: BinaryIO) -> None:
    nodes = nodes.add_column(1, "label", nodes[0].cast(pa.string()))  # which Gephi shows
    kinds = (("node", ["id"], nodes), ("edge", ["source", "target"], edges))
    file.write(HEAD.encode())
    for kind, ends, table in kinds:
        names = _escaped(pa.array(table.column_names)).to_pylist()
        for at in range(len(ends), len(names)):
            described = f'attr.name="{names[at]}" attr.type="{_type_of(table[at].type)}"'
            file.write(f'<key id="{kind[0]}{at}" for="{kind}" {described}/>\n'.encode())
    file.write(b'<graph edgedefault="undirected">\n')
    for kind, ends, table in kinds:
        for batch in table.to_batches(ROWS_AT_ONCE):
            file.write("".join(_elements(kind, ends, batch).to_pylist()).encode())
    file.write(b"</graph>\n</graphml>\n")


def _elements(kind: str, ends: list[str], batch: pa.RecordBatch) -> pa.Array:
    columns = list(map(_escaped, batch.columns))
    parts = [
        part for end, ids in zip(ends, columns, strict=False) for part in (f' {end}="', ids, '"')
    ]
    data = [
        pc.binary_join_element_wise(f'<data key="{kind[0]}{at}">', columns[at], "</data>", "")
        for at in range(len(ends), len(columns))
    ]
    filled = (element.fill_null("") for element in data)
    return pc.binary_join_element_wise(f"<{kind}", *parts, ">", *filled, f"</{kind}>\n", "")


def _escaped(column: pa.Array) -> pa.Array:
    if not pa.types.is_string(column.type):
        return column.cast(pa.string())
    if pc.any(pc.match_substring_regex(column, NOT_IN_XML)).as_py():
        column = pa.array(
            [text and re.sub(NOT_IN_XML, _spelled, text) for text in column.to_pylist()]
        )
    for sign, entity in (ENTITIES | SPACES).items():
        column = pc.replace_substring(column, sign, entity)
    return column


def _spelled(sign: re.Match[str]) -> str:
    return sign[0].encode("unicode_escape").decode()


def _type_of(stored: pa.DataType) -> str:
    if pa.types.is_integer(stored):
        return "long"
    return "double" if pa.types.is_floating(stored) else "string"
