"""Export some subscribers, or the graph of all communities, as GraphML for tools such as Gephi."""

import re
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from callweave.ingest.attribute_table import is_among, looked_up, with_prefix
from callweave.results.run import Run
from callweave.results.selection import Selection
from callweave.storage.registry import TABLES

Graph = tuple[pa.Table, pa.Table]  # the nodes and the edges, as `write_graphml` takes them
XML_HEADER = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
"""
ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
# Unless they are escaped, an XML parser turns these characters into spaces within an attribute.
WHITESPACE_ENTITIES = {"\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
NOT_IN_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
NODE_COLUMNS = ("id", "status", "inside_share", "rank", "community", "on_net")
ROWS_PER_BATCH = 200_000


def graph_of_members(run: Run, selection: Selection) -> Graph:
    """Return the chosen subscribers, with what one would colour them by, and the ties among them.

    A tie's `direction` is `both`, or `forward` if only its source called, or else `backward`.
    """
    table = selection.read(run, "assignments")
    ids = table["id"]
    joined = [n for n in table.column_names if n not in TABLES["assignments"].columns]
    nodes = table.select([name for name in NODE_COLUMNS if name in table.column_names])
    if "features" in run:
        nodes = nodes.append_column(
            "role", looked_up(ids, *run.read("features", ["id", "role"]).columns)
        )
    if "circles" in run:
        circles = run.read("circles", ["id", "circle", "share"], is_among("id", ids))
        circles = circles.sort_by([("share", "descending"), ("circle", "ascending")])
        main = looked_up(ids, circles["id"], circles["circle"])
        kinds = looked_up(main, *run.read("circle_groups", ["circle", "kind"]).columns)
        nodes = nodes.append_column("circle", main).append_column("circle_kind", kinds)
    for label, name in zip(
        with_prefix(joined, ["label", *nodes.column_names]), joined, strict=True
    ):
        nodes = nodes.append_column(label, table[name])
    is_inside = is_among("src", ids) & is_among("dst", ids)
    ties = run.read("ties", list(TABLES["ties"].columns), is_inside)
    forward, backward = ties["calls_forward"], pc.subtract(ties["calls"], ties["calls_forward"])
    way = pc.add(pc.sign(forward), pc.multiply(pc.sign(backward), 2))
    direction = pa.array([None, "forward", "backward", "both"]).take(way)
    return nodes, ties.append_column("calls_backward", backward).append_column(
        "direction", direction
    )


def graph_of_communities(run: Run) -> Graph:
    """Return the tables `communities` and `community_links` as the nodes and edges of a graph.

    Columns of lists are left out of the nodes, since GraphML has no type for them. The means of
    `profiles` are added.
    """
    nodes = run.read("communities")
    scalar_columns = [field.name for field in nodes.schema if not pa.types.is_list(field.type)]
    nodes = nodes.select(scalar_columns)
    if "profiles" in run:
        means = run.read("profiles", where=pc.field("value").is_null())
        for name in sorted(pc.unique(means["attribute"]).to_pylist()):
            rows = means.filter(pc.field("attribute") == name)
            nodes = nodes.append_column(
                f"mean_{name}", looked_up(nodes["community"], rows["community"], rows["mean"])
            )
    return nodes, run.read("community_links")


def write_graphml(nodes: pa.Table, edges: pa.Table, file: BinaryIO) -> None:
    """Write an undirected graph as GraphML.

    Args:
        nodes: The first column is the node's id, and the others become its attributes.
        edges: The first two columns are the edge's ends, and the others become its attributes.
    """
    nodes = nodes.add_column(1, "label", nodes[0].cast(pa.string()))  # Gephi displays `label`
    kinds = (("node", ["id"], nodes), ("edge", ["source", "target"], edges))
    file.write(XML_HEADER.encode())
    # Declare each attribute under a key such as `n2` or `e3`: node or edge, and its column's index.
    for kind, id_attributes, table in kinds:
        names = _escape_xml(pa.array(table.column_names)).to_pylist()
        for at in range(len(id_attributes), len(names)):
            attributes = f'attr.name="{names[at]}" attr.type="{_graphml_type(table[at].type)}"'
            file.write(f'<key id="{kind[0]}{at}" for="{kind}" {attributes}/>\n'.encode())
    file.write(b'<graph edgedefault="undirected">\n')
    for kind, id_attributes, table in kinds:
        for batch in table.to_batches(ROWS_PER_BATCH):
            file.write("".join(_xml_elements(kind, id_attributes, batch).to_pylist()).encode())
    file.write(b"</graph>\n</graphml>\n")


def _xml_elements(kind: str, ends: list[str], batch: pa.RecordBatch) -> pa.Array:
    """Return each row of a batch as one `<node>` or `<edge>` element of GraphML.

    Args:
        kind: `node` or `edge`.
        ends: The XML attributes that the leading columns fill: `id`, or `source` and `target`.
        batch: The rows. Each further column becomes a `<data>` child, unless its value is null.
    """
    columns = list(map(_escape_xml, batch.columns))
    attribute_parts = [
        part for end, ids in zip(ends, columns, strict=False) for part in (f' {end}="', ids, '"')
    ]
    # The last argument of each join is its separator. A null value makes its whole element null.
    data = [
        pc.binary_join_element_wise(f'<data key="{kind[0]}{at}">', columns[at], "</data>", "")
        for at in range(len(ends), len(columns))
    ]
    filled = (element.fill_null("") for element in data)
    return pc.binary_join_element_wise(
        f"<{kind}", *attribute_parts, ">", *filled, f"</{kind}>\n", ""
    )


def _escape_xml(column: pa.Array) -> pa.Array:
    """Convert a column to text that is safe in an XML attribute or element."""
    if not pa.types.is_string(column.type):
        return column.cast(pa.string())
    if pc.any(pc.match_substring_regex(column, NOT_IN_XML)).as_py():
        column = pa.array(
            [text and re.sub(NOT_IN_XML, _backslash_escape, text) for text in column.to_pylist()]
        )
    for character, entity in (ENTITIES | WHITESPACE_ENTITIES).items():
        column = pc.replace_substring(column, character, entity)
    return column


def _backslash_escape(match: re.Match[str]) -> str:
    r"""Spell out a character that XML forbids as its Python escape, such as `\x01`."""
    return match[0].encode("unicode_escape").decode()


def _graphml_type(stored: pa.DataType) -> str:
    if pa.types.is_boolean(stored):
        return "boolean"
    if pa.types.is_integer(stored):
        return "long"
    return "double" if pa.types.is_floating(stored) else "string"
