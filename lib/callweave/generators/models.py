"""The models that `callweave generate` offers, and the checks on their settings.

Each model is a function in `MODELS`. Its name, with hyphens for underscores, is the model's name on
the command line. Its parameters other than `rng` are the settings under `generate` that it accepts,
and their defaults are the model's defaults. So neither can be renamed.

Every model but `bter` yields pairs of a name and an Arrow table: `edges`, with the text columns
`src` and `dst`, and `truth`, with each node's `id` and what was planted for it.
"""

import difflib
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.errors import InputError
from callweave.generators import planted, random_graphs, small_worlds
from callweave.generators.bter import DegreeProfile, power_law_profile
from callweave.generators.country import MIN_SUBSCRIBERS, generate_country
from callweave.generators.pairs import Pairs, simplify
from callweave.settings.side_jobs import GenerateSettings

# What a model yields: tables, or partitions of a table, each with its name in the run folder.
NamedTables = Iterator[tuple[str, pa.Table]]

DEFAULT_NODES = 10_000
# Degrees of latitude or longitude in a kilometre, at the equator.
DEGREES_PER_KM = 1 / 111.2
# The models that can imitate a real graph, with `--like`.
IMITATING_MODELS = ("bter", "chung-lu")


def bter(
    nodes: int = DEFAULT_NODES, degree: float = 10, exponent: float = 3, clustering: float = 0.3
) -> DegreeProfile:
    """Return the degrees and clustering of a BTER graph whose degrees follow a power law.

    Unlike the other models, this returns no tables, because BTER's edges are drawn on the engine.
    The parameters are those of `power_law_profile`.
    """
    return power_law_profile(nodes, degree, exponent, clustering)


def chung_lu(
    rng: Generator, nodes: int = DEFAULT_NODES, degree: float = 10, exponent: float = 3
) -> NamedTables:
    """Return the tables of a Chung-Lu graph whose expected degrees follow a power law.

    `degree` is the mean degree, and `exponent` that of the power law. The table `truth` has each
    node's `expected_degree`.
    """
    _require(exponent > 1, "generate.exponent must exceed 1")
    weights = random_graphs.heavy_tailed_weights(nodes, rng, exponent)
    return with_expected_degrees(weights * degree / weights.mean(), rng)


def with_expected_degrees(degrees: NDArray, rng: Generator) -> NamedTables:
    """Return the tables of a Chung-Lu random graph, given each node's expected degree.

    Loops and repeated edges are dropped. The table `truth` has each node's `expected_degree`.
    """
    pairs = random_graphs.chung_lu(degrees, round(degrees.sum() / 2), rng)
    return _graph_tables(simplify(pairs), expected_degree=degrees.astype(float))


def barabasi_albert(rng: Generator, nodes: int = DEFAULT_NODES, links: int = 5) -> NamedTables:
    """Return the tables of a graph grown by preferential attachment, with `links` edges a node.

    Edges point from the newer node to the older. In the table `truth`, `born` is the order of
    arrival.
    """
    _require(links < nodes, "generate.links must be fewer than the nodes")
    pairs = random_graphs.barabasi_albert(nodes, links, rng)
    return _graph_tables(simplify(pairs, directed=True), born=np.arange(nodes))


def copying(
    rng: Generator, nodes: int = DEFAULT_NODES, links: int = 2, noise: float = 0.5
) -> NamedTables:
    """Return the tables of a graph in which each new node copies the edges of an older one.

    Each node makes `links` directed edges, of which a share `noise` go to a random older node
    instead. In the table `truth`, `prototype` is the id of the node that was copied, or null for
    the first few.
    """
    pairs, prototype = random_graphs.copying(nodes, links, noise, rng)
    prototypes = pa.array(prototype, mask=prototype < 0).cast("string")
    return _graph_tables(simplify(pairs, directed=True), prototype=prototypes)


def kleinberg(
    rng: Generator, nodes: int = DEFAULT_NODES, links: int = 1, exponent: float = 2
) -> NamedTables:
    """Return the tables of Kleinberg's small world, on a square grid of about `nodes` points.

    Each node has edges to its neighbours on the grid, and to `links` nodes that are drawn by
    distance^-exponent. The table `truth` has `lat` and `lon`, with 1 km between grid points.
    """
    pairs, places = small_worlds.kleinberg(round(math.sqrt(nodes)), links, exponent, rng)
    return _graph_tables(simplify(pairs, directed=True), **_grid_to_lat_lon(places))


def hard(rng: Generator, nodes: int = DEFAULT_NODES, exponent: float = 2) -> NamedTables:
    """Return the tables of the hard-to-cluster model of Kurucz's thesis, with about `nodes` nodes.

    Cliques sit at the points of a grid, and are joined by edges that are drawn by
    distance^-exponent. The table `truth` has each node's `clique`, `lat` and `lon`.
    """
    side = round(math.sqrt(nodes / small_worlds.MEAN_CLIQUE_SIZE))
    pairs, places = small_worlds.hard_to_cluster(side, exponent, rng)
    # A clique is numbered by its point on the grid, as row * side + column.
    return _graph_tables(simplify(pairs), clique=places @ [side, 1], **_grid_to_lat_lon(places))


def caves(rng: Generator, nodes: int = 1000, groups: int = 10, noise: float = 0.1) -> NamedTables:
    """Return the tables of a caveman graph: `groups` cliques, with random edges between them.

    The cliques' sizes follow Zipf's law, as in the AutoPart paper (Chakrabarti, 2004). There are
    about `noise` times as many edges between cliques as within them. The table `truth` has each
    node's `cave`.
    """
    _require(2 * groups <= nodes, "generate.groups must be at most half the nodes")
    # Each clique gets two nodes. The rest are shared in proportion to 1, 1/2, 1/3, ..., and rounded
    # cumulatively so that the sizes sum to `nodes`.
    shares = np.cumsum(1 / np.arange(1, groups + 1))
    sizes = 2 + np.diff(np.rint(shares / shares[-1] * (nodes - 2 * groups)), prepend=0).astype(int)
    pairs, cave = planted.caves(sizes.tolist(), noise, rng)
    return _graph_tables(simplify(pairs), cave=cave)


def spokes(
    rng: Generator,
    nodes: int = DEFAULT_NODES,
    degree: float = 5,
    groups: int = 10,
    density: float = 0.8,
) -> NamedTables:
    """Return the tables of a heavy-tailed random graph with spokes planted in it.

    They are the kinds of group that the SpokEn method looks for. Every fourth is bipartite, with 15
    to 25 nodes on each side. The others are near-cliques of 31 to 50 nodes.

    Args:
        degree: The mean degree of the random graph, before the groups are added.
        density: The probability of each possible edge within a group.

    Returns:
        The tables `edges` and `truth`. The second has each node's group as `spoke`, and its `side`,
        0 or 1. Both are null for a node in no group.
    """
    shapes = [
        (rng.integers(15, 26, 2) if number % 4 == 3 else rng.integers(31, 51, 1)).tolist()
        for number in range(min(groups, nodes))
    ]
    pairs, members = planted.spokes(shapes, density, nodes, round(nodes * degree / 2), rng)
    spoke, side = np.full((2, nodes), -1)
    for number, sides in enumerate(members):
        for side_number, rows in enumerate(sides):
            spoke[rows], side[rows] = number, side_number
    truth = {"spoke": spoke, "side": side}
    return _graph_tables(
        simplify(pairs), **{k: pa.array(v, mask=spoke < 0) for k, v in truth.items()}
    )


def calls(
    rng: Generator, nodes: int = DEFAULT_NODES, noise: float = 0.3, months: int = 1
) -> NamedTables:
    """Yield the tables of a synthetic country and of its call logs, from January 2026.

    Args:
        noise: The probability that a random tie leaves its settlement.
        months: The number of months of calls.

    Yields:
        Pairs of a name and a table: `truth`, with `id`, `settlement`, `lat`, `lon` and `group`;
        `edges`, with January's ties; and one partition `calls/month=YYYY-MM` for each month.
    """
    _require(nodes >= MIN_SUBSCRIBERS, f"a country needs {MIN_SUBSCRIBERS} nodes or more")
    country = generate_country(nodes, rng, noise)
    groups = pa.array(country.group, mask=country.group < 0)
    yield "truth", country.subscribers().append_column("group", groups)
    ties = simplify(country.ties)
    yield (
        "edges",
        pa.table(
            {"src": country.numbers.take(ties[:, 0]), "dst": country.numbers.take(ties[:, 1])}
        ),
    )
    for month in np.datetime64("2026-01") + np.arange(months):
        log = country.calls(rng, str(month))
        start = log["start"].cast(pa.timestamp("us", "UTC"))
        yield f"calls/month={month}", log.set_column(2, "start", start)
        country = country.a_month_later(rng)


MODELS: dict[str, Callable[..., Any]] = {
    model.__name__.replace("_", "-"): model
    for model in (bter, chung_lu, barabasi_albert, copying, kleinberg, hard, caves, spokes, calls)
}


def checked_model(name: str, settings: GenerateSettings, *, imitates: bool) -> str:
    """Check that a model exists and accepts the user's settings, and return its standard name.

    Args:
        name: The name as typed. Any case is accepted, as are underscores for hyphens, and
            "hard-to-cluster" for "hard".
        imitates: Whether `--like` names a real graph to imitate.

    Raises:
        InputError: There is no such model, it cannot imitate a graph, or a setting was given that
            it does not use.
    """
    name = name.lower().replace("_", "-").removesuffix("-to-cluster")
    if name not in MODELS:
        nearest = difflib.get_close_matches(name, MODELS, n=1, cutoff=0)[0]
        raise InputError(
            f"There is no model {name}. The nearest is {nearest}, of {', '.join(MODELS)}."
        )
    if imitates and name not in IMITATING_MODELS:
        raise InputError(f"{name} cannot imitate a graph. With --like, use bter or chung-lu.")
    accepted = parameters_of(name, GenerateSettings(), imitates=imitates)
    if unused := settings.model_dump(exclude_none=True).keys() - accepted.keys():
        raise InputError(
            f"{name} {'with' if imitates else 'without'} --like has no use for "
            f"generate.{min(unused)}. Leave it out. It accepts: {', '.join(accepted)}."
        )
    return name


def parameters_of(name: str, settings: GenerateSettings, *, imitates: bool) -> dict[str, Any]:
    """Return a model's parameters by name: its defaults, overridden by the user's settings.

    Args:
        name: The model's key in `MODELS`.
        imitates: Whether a real graph is imitated. The only default is then `scale`, since that
            graph decides the rest.
    """
    declared = inspect.signature(MODELS[name]).parameters
    defaults = (
        {"scale": 1} if imitates else {k: p.default for k, p in declared.items() if k != "rng"}
    )
    return defaults | settings.model_dump(exclude_none=True)


def estimate_rows(name: str, parameters: dict[str, Any]) -> float:
    """Estimate how many edges or calls a model holds in memory at once.

    `generate` uses this to refuse a model that would exceed the driver's memory budget.

    Args:
        name: The model's key in `MODELS`.
        parameters: The result of `parameters_of`.
    """
    nodes = parameters["nodes"]
    if name == "caves":
        # The largest cave has about nodes / (1 + log groups) members, and dominates the count.
        return 2 * (nodes / math.log(parameters["groups"] * math.e)) ** 2
    if name == "calls":
        return 30 * nodes
    return nodes * (parameters.get("degree", 0) / 2 + parameters.get("links", 0) + 4)


def _graph_tables(pairs: Pairs, **truth: Any) -> NamedTables:
    """Yield the named Arrow tables `edges` and `truth` of a generated graph, with ids as text.

    Args:
        pairs: A row for each edge, with its two nodes, which are numbered from 0.
        **truth: The planted columns, at least one, each with a value for every node.
    """
    # The length of any planted column is the number of nodes.
    ids = pa.array(np.arange(len(next(iter(truth.values()))))).cast("string")
    yield "edges", pa.table({"src": ids.take(pairs[:, 0]), "dst": ids.take(pairs[:, 1])})
    yield "truth", pa.table({"id": ids} | truth)


def _grid_to_lat_lon(places: NDArray) -> dict[str, NDArray]:
    """Return `lat` and `lon` for the points of a grid, placed at the equator 1 km apart."""
    return {"lat": places[:, 0] * DEGREES_PER_KM, "lon": places[:, 1] * DEGREES_PER_KM}


def _require(condition: bool, requirement: str) -> None:
    """Raise InputError unless `condition` holds. `requirement` states it for the message."""
    if not condition:
        raise InputError(f"For this model, {requirement}. Change that setting.")
