"""Convert the files of graph tools to lines of CSV on the driver: two ends and perhaps a weight.

They are Pajek's networks, GraphML, GDF, DIMACS, and the edge lists in which NetworkX writes each
edge's attributes as a dictionary. The engines read none of them.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

from callweave.errors import InputError

Edge = tuple[str, str, str]  # two ends, and a weight or nothing
Parser = Callable[[str], Iterator[Edge]]
NETWORKX_LINE = r"([^\s,;{]+)[\s,;]+([^\s,;{]+)[\s,;]+(\{.*\})\s*"


def parser_for(head: str) -> Parser | None:
    """Return the parser for a file that begins with this text, or None if it is no such file."""
    lines = [
        line for line in head[:20_000].splitlines()[:60] if line.strip() and line[0] not in "#%"
    ]
    if not lines:
        return None
    if re.match(r"(?i)\s*\*(vertices|network)\b", lines[0]):
        return _pajek
    if lines[0].lstrip().startswith("<") and "<graphml" in head[:20_000]:
        return _graphml
    if lines[0].lower().startswith("nodedef>"):
        return _gdf
    first = next((line for line in lines if not re.match(r"c(\s|$)", line)), "")
    if re.fullmatch(r"p +\w+ +\d+ +\d+\s*", first):
        return _dimacs
    return _networkx if re.fullmatch(NETWORKX_LINE, lines[0]) else None


def as_lines(name: str, text: str, parser: Parser) -> list[str]:
    """Return a graph file's edges as lines of CSV under a header, or raise `InputError`."""
    try:
        edges = list(parser(text))
    except (ValueError, LookupError, ElementTree.ParseError) as error:
        cause = (
            error if isinstance(error, InputError) else "the graph file is damaged. Save it again."
        )
        raise InputError(f"{name}: {cause}") from None
    width = 3 if any(weight for _, _, weight in edges) else 2
    rows = [("src", "dst", "weight"), *edges]
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(row[:width] for row in rows)
    return out.getvalue().splitlines()


def _pajek(text: str) -> Iterator[Edge]:
    """Name each vertex by its label, as NetworkX does, unless two have the same."""
    section, labels, edges = "", dict[str, str](), list[Edge]()
    for line in filter(str.strip, text.splitlines()):
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        if cells[0].startswith("*"):
            section = cells[0].lower()
        elif cells[0].startswith("%"):
            continue
        elif section == "*matrix":
            raise InputError("it holds an adjacency matrix. Save it as *Edges or *Arcs.")
        elif section == "*vertices":
            labels[cells[0]] = cells[1] if cells[1:] else cells[0]
        elif section in ("*edgeslist", "*arcslist"):
            edges += [(cells[0], other, "") for other in cells[1:]]
        elif section in ("*edges", "*arcs"):
            is_weighted = cells[2:] and re.match(r"[-+.\d]", cells[2])
            edges.append((cells[0], cells[1], cells[2] if is_weighted else ""))
    unlabelled = {end for edge in edges for end in edge[:2]} - labels.keys()
    if len({*labels.values(), *unlabelled} - {""}) < len(labels) + len(unlabelled):
        labels = {}
    return ((labels.get(a, a), labels.get(b, b), weight) for a, b, weight in edges)


def _graphml(text: str) -> Iterator[Edge]:
    if "<!ENTITY" in text:  # Entities can expand to any size.
        raise InputError("GraphML with entities of its own is not read. Save it without them.")
    defaults: dict[str, str] = {}
    for _, element in ElementTree.iterparse(io.StringIO(text)):
        tag, attributes = element.tag.rpartition("}")[2], element.attrib
        is_weight = attributes.get("attr.name", attributes.get("id", "")).lower() in (
            "weight",
            "value",
        )
        if tag == "key" and is_weight and attributes.get("for", "all") in ("edge", "all"):
            defaults[attributes["id"]] = element.findtext("{*}default", "").strip()
        elif tag == "edge":
            given = (child.text or "" for child in element if child.get("key") in defaults)
            weight = next(given, next(iter(defaults.values()), ""))
            yield attributes["source"], attributes["target"], weight.strip()
        if tag in ("edge", "node"):
            element.clear()


def _gdf(text: str) -> Iterator[Edge]:
    lines = re.split(r"(?im)^edgedef>", text)[1].splitlines()
    quote = '"' if '"' in "".join(lines[:50]) else "'"
    header, *rows = csv.reader(filter(str.strip, lines), quotechar=quote, skipinitialspace=True)
    names = [cell.split()[0].lower() for cell in header]
    for row in rows:
        yield row[0], row[1], dict(zip(names, row, strict=False)).get("weight", "")


def _dimacs(text: str) -> Iterator[Edge]:
    for cells in map(str.split, text.splitlines()):
        if cells[:1] in (["a"], ["e"]):
            yield cells[1], cells[2], "".join(cells[3:4])


def _networkx(text: str) -> Iterator[Edge]:
    for line in filter(str.strip, text.splitlines()):
        if not line.startswith("#"):
            if not (found := re.fullmatch(NETWORKX_LINE, line)):
                raise ValueError
            weight = re.search(r"""['"]weight['"]: *(?:np\.\w+\()?([^,})]+)""", found[3])
            yield found[1], found[2], weight[1] if weight else ""
