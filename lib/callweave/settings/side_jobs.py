"""The settings of the commands `compare`, `generate`, `predict-links` and `recommend`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from callweave.settings.section import Section, Weighting, as_list

ComparedMethod = Literal[
    "spectral",
    "paper",
    "laplacian",
    "sdp",
    "divide_merge",
    "fiedler",
    "cliques",
    "spoken",
    "autopart",
]
LinkMeasure = Literal[
    "combined",
    "common_neighbours",
    "jaccard",
    "cosine",
    "adamic_adar",
    "preferential",
    "katz",
    "pagerank",
    "simrank",
    "xjaccard",
]


def _unique_names(value: Any) -> Any:
    """Parse a list of names, dropping repeats and reading `divide-merge` as `divide_merge`."""
    names = as_list(value)
    if not isinstance(names, list | tuple):  # Leave any other type to pydantic's validation.
        return names
    return list(dict.fromkeys(str(name).replace("-", "_") for name in names))


class CompareSettings(Section):
    """The section `compare`: which methods, weightings and settings `callweave compare` tries."""

    methods: Annotated[tuple[ComparedMethod, ...], BeforeValidator(_unique_names)] = Field(
        default=("spectral", "paper", "divide_merge"),
        min_length=1,
        description="Methods that `callweave compare` tries on the graph.",
    )
    weights: Annotated[tuple[Weighting, ...], BeforeValidator(_unique_names)] = Field(
        default=(),
        description="Values of `ties.weight` with which `callweave compare` tries each method. "
        "Empty: only the present `ties.weight`.",
    )
    vary: tuple[str, ...] = Field(
        default=(),
        description="Settings of the methods that `callweave compare` varies, each written like "
        "`spectral.branching=2,4,8`. Every combination of values is tried.",
    )


class GenerateSettings(Section):
    """The section `generate`: the parameters of graph models. None means the model's default."""

    nodes: int | None = Field(
        default=None,
        ge=10,
        le=2**31 - 1,
        description="Number of nodes in the generated graph. Every setting under `generate` that "
        "is unset takes the [model's default](../analyst/generate.md).",
    )
    scale: float | None = Field(
        default=None,
        gt=0,
        le=1e6,
        description="With `--like`, the number of nodes to generate, as a multiple of the number "
        "in the imitated graph.",
    )
    degree: float | None = Field(
        default=None,
        gt=0,
        le=1000,
        description="Mean degree of the generated graph, for the models `bter`, `chung-lu` and "
        "`spokes`.",
    )
    links: int | None = Field(
        default=None,
        ge=1,
        le=1000,
        description="Number of edges that each node adds in the models `barabasi-albert` and "
        "`copying`, or of its long-range edges in `kleinberg`.",
    )
    exponent: float | None = Field(
        default=None,
        ge=0,
        le=10,
        description="Exponent of the power law of degrees in the models `bter` and `chung-lu`, or "
        "of the lengths of long-range edges in `kleinberg` and `hard`.",
    )
    clustering: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Clustering coefficient of the nodes of mean degree or less, in the model "
        "`bter`.",
    )
    noise: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Amount of noise: in the model `copying`, the share of edges that go to a "
        "random node; in `caves`, the ratio of edges between caves to edges within them; in "
        "`calls`, the share of random ties that leave their settlement.",
    )
    groups: int | None = Field(
        default=None,
        ge=1,
        description="Number of cliques in the model `caves`, or of spokes in the model `spokes`.",
    )
    density: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Share of its possible edges that each spoke has, in the model `spokes`.",
    )
    months: int | None = Field(
        default=None,
        ge=1,
        le=120,
        description="Number of months of calls that the model `calls` generates.",
    )


class LinkSettings(Section):
    """The section `links`: how `callweave predict-links` scores and lists future ties."""

    measures: Annotated[tuple[LinkMeasure, ...], BeforeValidator(_unique_names)] = Field(
        default=("combined",),
        min_length=1,
        description="Measures by which `callweave predict-links` scores pairs. The first one "
        "chooses the candidates. With `--test` or `--test-period`, all of them are evaluated.",
    )
    top: int = Field(
        default=10,
        ge=1,
        le=1000,
        description="Number of predicted contacts to list for each subscriber.",
    )
    graph: Literal["undirected", "directed", "reversed"] = Field(
        default="undirected",
        description="Who counts as a subscriber's neighbour in link prediction: everyone with a "
        "tie (`undirected`), those whom the subscriber calls (`directed`), or those who call the "
        "subscriber (`reversed`).",
    )
    existing: bool = Field(
        default=False,
        description="Allow a subscriber's existing ties among the predicted contacts. Otherwise "
        "only new pairs are listed.",
    )
    tie_weight: bool = Field(
        default=True,
        description="When an existing tie is ranked, add 1 + the log of its strength (its listed "
        "weight, seconds or calls) to its score.",
    )
    min_jaccard: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Also write the table `similar_pairs`, of the pairs whose neighbourhoods have "
        "at least this Jaccard similarity. Unset: the table is not written.",
    )
    hub_size: int = Field(
        default=1000,
        ge=2,
        le=10**6,
        description="A node with more neighbours than this counts as a common neighbour only for "
        "its strongest ties, which bounds the work of link prediction.",
    )
    steps: int = Field(
        default=3,
        ge=1,
        le=100,
        description="Length of the longest path that the measures `katz`, `pagerank`, `simrank` "
        "and `xjaccard` follow.",
    )
    width: int = Field(
        default=64,
        ge=1,
        description="Number of nodes that the measures `katz`, `pagerank`, `simrank` and "
        "`xjaccard` keep for each subscriber after each step. More is more exact, and slower.",
    )
    decay: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="Factor by which each further step of a path is discounted. Unset: 0.005 for "
        "`katz`, 0.85 for `pagerank`, 0.8 for `simrank` and 0.5 for `xjaccard`.",
    )


class RatingSettings(Section):
    """The section `ratings`: how `callweave recommend` reads ratings and predicts missing ones."""

    user: str | None = Field(
        default=None,
        description="Name of the column with the user, in the input of `callweave recommend`. "
        "Unset: detected.",
    )
    item: str | None = Field(
        default=None,
        description="Name of the column with the item that was rated or taken. Unset: detected.",
    )
    rating: str | None = Field(
        default=None,
        description="Name of the column with the rating. Unset: detected. An empty name ignores "
        "the ratings.",
    )
    top: int = Field(
        default=10, ge=1, le=1000, description="Number of items to recommend to each user."
    )
    algorithm: Literal["bayes", "lanczos", "power", "least_squares", "who_rated_what"] = Field(
        default="bayes",
        description="Algorithm that predicts the missing ratings. For an input without ratings, "
        "`who_rated_what` is always used.",
    )
    rank: int | None = Field(
        default=None,
        ge=1,
        le=200,
        description="Maximum number of latent factors for each user and item. Unset: 20 for the "
        "algorithm `bayes`, and 10 for the others.",
    )
    start: Literal["averages", "similar_items", "zeros"] = Field(
        default="averages",
        description="How the algorithms `lanczos` and `power` fill in the missing ratings before "
        "their first round.",
    )
    speed_up: bool = Field(
        default=True,
        description="Let the algorithms `lanczos` and `power` extrapolate from one round to the "
        "next, to converge in fewer rounds.",
    )
    rounds: int | None = Field(
        default=None,
        ge=1,
        le=1000,
        description="Number of rounds of fitting. Unset: until the fit settles or, for `lanczos`, "
        "`power` and `least_squares`, stops improving on held-out ratings.",
    )
    per_dimension: int = Field(
        default=25,
        ge=1,
        description="In the algorithm `least_squares`, a user or item gets one more factor for "
        "every this many ratings that it has.",
    )

    @property
    def factors(self) -> int:
        """The number of latent factors: `rank` if it is set, or else the algorithm's default."""
        return self.rank or (20 if self.algorithm == "bayes" else 10)
