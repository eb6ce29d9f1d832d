"""The settings of the methods that run on the matrix of ties."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from callweave.settings.section import Section, as_list

MAX_BLOCKS = 1024  # the largest value allowed for `autopart.max_blocks`
Solver = Literal["chebyshev", "lanczos", "block_lanczos", "power"]
Laplacian = Literal["normalized", "unnormalized"]


def _not_below_min_size(size: int | None, info: ValidationInfo) -> int | None:
    """Refuse a `max_size` that is below the `min_size` of the same section."""
    if size is not None and size < info.data.get("min_size", 1):
        raise ValueError("it should be at least min_size")
    return size


# The values of `spectral.algorithm` that choose the number of communities themselves.
SELF_STOPPING_ALGORITHMS = ("block_model", "refined")
# The thesis's own branching and dimensions, with which the semidefinite embedding does best.
_EIGHT_WAYS = {"branching": 8, "dimensions": 8}
_PAPER_DEFAULTS = {
    "solver": "lanczos",
    "set_aside_cores": True,
    "tentacle_degree": 3,
}
# For each value of `spectral.algorithm`, the defaults that replace those of `SpectralSettings`.
ALGORITHM_DEFAULTS: dict[str, dict[str, Any]] = {
    "paper": _PAPER_DEFAULTS,
    "laplacian": _PAPER_DEFAULTS | {"laplacian": "unnormalized"},
    "sdp": _PAPER_DEFAULTS | _EIGHT_WAYS,
    "divide_merge": {"solver": "lanczos"},
    "fiedler": {"solver": "lanczos", "laplacian": "unnormalized"},
}


class SpectralSettings(Section):
    """The section `spectral`: how hierarchical spectral clustering finds the communities."""

    algorithm: Literal[
        "block_model", "refined", "paper", "laplacian", "sdp", "divide_merge", "fiedler"
    ] = Field(
        default="block_model",
        description="Algorithm that finds the communities. `block_model` keeps the spectral splits "
        "that a block model supports. `refined` was the default of version 0.1.0. `paper` is the "
        "algorithm of Kurucz's thesis. "
        "The rest are [for comparison](../analyst/compare.md). "
        "`paper` and those have their own defaults for some settings under `spectral`.",
    )
    level: int = Field(
        default=0,
        ge=-5,
        le=5,
        description="[Level](../methods/communities.md#levels) that becomes the communities, and "
        "keeps its ids from month to month: 0 for the one that the ties support, -1 for the next "
        "coarser, 1 for the next finer, and so on.",
    )
    rules: Literal["current", "0.2.0"] = Field(
        default="current",
        description="Thresholds, margins and levels of the clustering: the `current` ones, or "
        "those of callweave `0.2.0`.",
    )
    min_size: int = Field(
        default=1,
        ge=1,
        description="Minimum size of a community, counting only members that have a tie. Smaller "
        "communities are merged with a neighbour.",
    )
    max_size: int | None = Field(
        default=None,
        ge=1,
        description="Maximum size of a community, counting only members that have a tie. Larger "
        "communities are split. Unset: no limit.",
    )
    branching: int = Field(
        default=16,
        ge=2,
        le=64,
        description="Maximum number of parts into which one split divides a community.",
    )
    dimensions: int = Field(
        default=16,
        ge=2,
        le=128,
        description="Number of eigenvectors by which nodes are embedded for one split.",
    )
    solver: Solver = Field(
        default="chebyshev", description="Eigensolver that computes the embedding for each split."
    )
    laplacian: Laplacian = Field(
        default="normalized",
        description="Matrix whose eigenvectors embed the nodes: D^-1/2 A D^-1/2 (`normalized`) or "
        "D - A (`unnormalized`), where A is the adjacency matrix and D holds the degrees.",
    )
    set_aside_cores: bool = Field(
        default=False,
        description="Leave the members of SCAN cores out of each embedding, and place them "
        "afterwards, so that small dense groups do not take up the eigenvectors.",
    )
    tentacle_degree: int = Field(
        default=0,
        ge=0,
        description="Before each embedding, contract nodes of at most this degree into their "
        "neighbours, so that chains and trees do not take up the eigenvectors. With 0, none is "
        "contracted.",
    )
    discount_triangles: bool = Field(
        default=True,
        description="Lower the weight of ties that lie in many triangles, so that a clique weighs "
        "little more than a tree and a circle of friends is not taken for a community.",
    )
    refine: bool = Field(
        default=True,
        description="Improve each split, and then the whole partition, by moving nodes and merging "
        "parts.",
    )
    decision: Literal["evidence", "modularity"] = Field(
        default="evidence",
        description="Test that decides whether a proposed split is kept: its support under the "
        "block model (`evidence`), or whether its modularity reaches `spectral.min_modularity`.",
    )
    min_modularity: float = Field(
        default=0.4,
        ge=0,
        le=1,
        description="Minimum modularity for a split to be kept, with "
        "`spectral.decision=modularity`, or with `spectral.algorithm=paper` when `clusters` is "
        "unset.",
    )
    balance: float = Field(
        default=6,
        ge=1,
        description="With `spectral.algorithm=paper`, a part of a split that is smaller than the "
        "average part divided by this number is dissolved into the other parts. No contracted "
        "tentacle may grow larger than that either.",
    )

    @model_validator(mode="wrap")
    @classmethod
    def _with_algorithm_defaults(cls, values: Any, build: Callable[[Any], Self]) -> Self:
        """Fill in the chosen algorithm's defaults for the settings that the user has not set."""
        if not isinstance(values, dict):  # For example, a section that is already built.
            return build(values)
        defaults = ALGORITHM_DEFAULTS.get(str(values.get("algorithm")), {})
        if values.get("rules") == "0.2.0" and values.get("algorithm") in ("paper", "laplacian"):
            defaults = defaults | _EIGHT_WAYS
        settings = build(defaults | values)
        # Mark only the user's own values as set, because `compare` must tell them from defaults.
        settings.model_fields_set.intersection_update(values)
        return settings

    _check_max_size = field_validator("max_size")(_not_below_min_size)


class SpokenSettings(Section):
    """The section `spoken`: how SpokEn finds spokes (near-cliques and bipartite groups)."""

    algorithm: Literal["refined", "paper"] = Field(
        default="refined",
        description="Algorithm with which SpokEn finds spokes. `refined` is callweave's own "
        "search, and `paper` is Algorithm 1 of the EigenSpokes paper.",
    )
    min_size: int = Field(
        default=8,
        ge=4,
        description="Minimum number of members of a spoke that SpokEn reports.",
    )
    min_density: float = Field(
        default=0.25,
        gt=0,
        le=1,
        description="Minimum density of a spoke: the share of its possible ties that exist.",
    )
    vectors: int = Field(
        default=50,
        ge=1,
        le=1000,
        description="Number of singular vectors that are searched for spokes with "
        "`spoken.algorithm=paper`.",
    )
    order: Literal["detachment", "surprise", "size"] = Field(
        default="detachment",
        description="How spokes are ranked, and numbered in a run without a previous one: by "
        "how unlikely they are in a random graph (`surprise`, as in callweave 0.2.0), by that and "
        "by how little they are tied to anybody's neighbourhood (`detachment`), or by their number "
        "of members (`size`).",
    )


class ProfileSettings(Section):
    """The section `profiles`: how the columns of `--attributes` are read."""

    numbers: Annotated[tuple[str, ...], BeforeValidator(as_list)] = Field(
        default=(),
        description="Attributes to average, although they look like codes, such as `children`.",
    )
    categories: Annotated[tuple[str, ...], BeforeValidator(as_list)] = Field(
        default=(),
        description="Attributes to count by value, although they look like numbers or dates.",
    )
    keep_by_id: bool = Field(
        default=True,
        description="Keep each id's categories, and the fifth in which its numbers and dates lie, "
        "in the run folder, so that the explorer can colour by them.",
    )


class PlaceSettings(Section):
    """The section `places`: how communities are located, given `--cells`."""

    radius_km: float = Field(
        default=10,
        gt=0,
        le=1000,
        description="A community's `geographic_purity` is the share of its own lines whose home "
        "cell lies within this distance of its place. The default is the size of a city.",
    )


class AutoPartSettings(Section):
    """The section `autopart`: how AutoPart groups nodes into blocks and finds outlier ties."""

    algorithm: Literal["refined", "paper"] = Field(
        default="refined",
        description="Algorithm with which AutoPart groups nodes into blocks. `refined` splits "
        "every block in each round, and `paper` adds one block at a time, as in the AutoPart "
        "paper.",
    )
    max_blocks: int | None = Field(
        default=None,
        ge=1,
        le=MAX_BLOCKS,
        description="Maximum number of blocks that AutoPart may find. Unset: from 256 for a small "
        "graph down to 64 for a large one.",
    )
    spectral_start: bool = Field(
        default=True,
        description="Start AutoPart's search from many spectral clusters, if they encode the graph "
        "in fewer bits than a single block does.",
    )
    outliers: int = Field(
        default=1000,
        ge=0,
        description="Number of ties to list in the table `outlier_edges`: those whose removal "
        "would save AutoPart the most bits.",
    )


class CircleSettings(Section):
    """The section `circles`: the sizes of the small overlapping groups, such as households."""

    min_size: int = Field(
        default=2,
        ge=2,
        description="Minimum number of members of a circle, which is a small group such as a "
        "household.",
    )
    max_size: int = Field(
        default=150, ge=2, le=1000, description="Maximum number of members of a circle."
    )

    _check_max_size = field_validator("max_size")(_not_below_min_size)


class FeatureSettings(Section):
    """The section `features`: the definitions that differ between releases."""

    ties: Literal["monthly", "remembered"] = Field(
        default="monthly",
        description="The ties that `features` measures in a series. `monthly`: those that the "
        "month's own calls support, so that every month is measured alike. `remembered`: all of "
        "the table `ties`, as in 0.2.0, whose number grows for the first months.",
    )
    roles: Literal["lasting", "simple"] = Field(
        default="lasting",
        description="The rule for [`role`](features.md#roles). `lasting` has few leaders, and "
        "changes a role only on clear evidence. `simple` is the rule of 0.2.0.",
    )


class CliqueSettings(Section):
    """The section `cliques`: the parameters of clique percolation."""

    size: int = Field(
        default=4,
        ge=2,
        le=32,
        description="Number of nodes, k, in each clique of clique percolation (the method "
        "`cliques`). Cliques that share k - 1 nodes are in the same community.",
    )
    limit: int = Field(
        default=20_000_000,
        ge=1,
        le=50_000_000,
        description="Maximum number of cliques of 3 to `cliques.size` nodes that clique "
        "percolation may list. A graph with more is refused.",
    )
