"""Every setting, with its type, default and meaning."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from callweave.settings.inputs import (
    ColumnSettings,
    ExcludeSettings,
    Format,
    InputSettings,
    NumberSettings,
    PeriodSettings,
)
from callweave.settings.section import Section, Weighting, as_list
from callweave.settings.side_jobs import (
    CompareSettings,
    GenerateSettings,
    LinkSettings,
    RatingSettings,
)

Method = Literal["spectral", "spoken", "autopart", "cliques", "circles", "features"]
METHODS: tuple[Method, ...] = ("spectral", "spoken", "autopart", "circles", "features")
# Left out of a fingerprint while at their defaults, so that runs from before them stay finished.
NEWER_INPUT_SETTINGS = ("first_party", "incoming", "unanswered", "repeats", "strict")
OWN_SECTIONS = {
    "compare": "compare",
    "generate": "generate",
    "predict-links": "links",
    "recommend": "ratings",
}
USUAL_EPSILON = 0.4
MOST_BLOCKS = 1024
Solver = Literal["chebyshev", "lanczos", "block_lanczos", "power"]
Laplacian = Literal["normalized", "unnormalized"]


def _not_below_min_size(size: int | None, info: ValidationInfo) -> int | None:
    if size is not None and size < info.data.get("min_size", 1):
        raise ValueError("it should be at least min_size")
    return size


class TieSettings(Section):
    rule: Literal["auto", "likely", "mutual", "any"] = Field(
        default="auto",
        description="Which edges are ties: `auto` is `likely` for calls and `any` for edge lists.",
    )
    min_probability: float = Field(
        default=0.25, gt=0, le=1, description="Under `likely`, a tie's least chance of being real."
    )
    decay: float = Field(
        default=0.6,
        ge=0,
        lt=1,
        description="Share of its weight that a tie keeps for each silent month. 0: no memory.",
    )
    weight: Weighting = Field(default="auto", description="How ties are weighted.")
    directed: bool = Field(
        default=False, description="Let AutoPart see which way the calls of each tie went."
    )
    sketch_size: int = Field(
        default=128, ge=8, le=4096, description="Hashes kept of each neighbourhood for Jaccard."
    )


class ScanSettings(Section):
    epsilon: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Least Jaccard of a tie within a core. Unset: 0.4, but under `likely` a "
        "threshold on overlap is fitted.",
    )
    mu: int = Field(
        default=3, ge=1, description="Such ties that a subscriber needs to found a core."
    )


class ComponentSettings(Section):
    engine: Literal["auto", "graphframes", "driver"] = Field(
        default="auto", description="Where connected components are found."
    )
    driver_ties: int = Field(
        default=50_000_000,
        ge=0,
        description="Most ties for which `auto` uses the driver, budget allowing.",
    )
    min_size: int = Field(
        default=5,
        ge=2,
        description="Smaller components become communities without entering the matrix.",
    )


class DriverSettings(Section):
    threads: int | None = Field(
        default=None, ge=1, description="Threads for the methods. Unset: the cores granted."
    )
    memory_gb: float | None = Field(
        default=None,
        gt=0,
        description="Budget for the matrix and methods. Unset: half the machine's.",
    )
    share_splits: bool = Field(
        default=False, description="Split independent branches of the hierarchy on executors."
    )


class EmbeddedSettings(Section):
    memory_gb: float | None = Field(
        default=None,
        ge=0.25,
        description="Memory past which the embedded engine spills to disk. Unset: a quarter of the "
        "machine's.",
    )


SELF_STOPPING = ("block_model", "refined")  # the algorithms that choose the number of communities
# What each `algorithm` changes, where the user has not chosen otherwise.
_AS_PUBLISHED = {
    "branching": 8,
    "dimensions": 8,
    "solver": "lanczos",
    "set_aside_cores": True,
    "tentacle_degree": 3,
}
ALGORITHM_DEFAULTS: dict[str, dict[str, Any]] = {
    "paper": _AS_PUBLISHED,
    "laplacian": _AS_PUBLISHED | {"laplacian": "unnormalized"},
    "sdp": _AS_PUBLISHED,
    "divide_merge": {"solver": "lanczos"},
    "fiedler": {"solver": "lanczos", "laplacian": "unnormalized"},
}


class SpectralSettings(Section):
    algorithm: Literal[
        "block_model", "refined", "paper", "laplacian", "sdp", "divide_merge", "fiedler"
    ] = Field(
        default="block_model",
        description="`refined` is the default of 0.1.0, and `paper` the thesis's, as published. "
        "The rest are [rivals](compare.md).",
    )
    min_size: int = Field(default=1, ge=1, description="Fewest tied members of a community.")
    max_size: int | None = Field(default=None, ge=1, description="Most tied members of one.")
    branching: int = Field(default=16, ge=2, le=64, description="Most parts of one split.")
    dimensions: int = Field(default=16, ge=2, le=128, description="Eigenvectors for one split.")
    solver: Solver = Field(default="chebyshev", description="How the eigenvectors are found.")
    laplacian: Laplacian = Field(
        default="normalized", description="D^-1/2 A D^-1/2, or `unnormalized` for D - A."
    )
    set_aside_cores: bool = Field(default=False, description="Leave SCAN cores out of embeddings.")
    tentacle_degree: int = Field(
        default=0, ge=0, description="Contract nodes of at most this degree before an embedding."
    )
    discount_triangles: bool = Field(
        default=True, description="Count the ties of a clique as little more than a tree's."
    )
    refine: bool = Field(
        default=True, description="Move nodes and merge parts, in each split and in the whole."
    )
    decision: Literal["evidence", "modularity"] = Field(
        default="evidence", description="What decides whether a community is split."
    )
    min_modularity: float = Field(
        default=0.4, ge=0, le=1, description="Least modularity of a split, where that decides."
    )
    balance: float = Field(
        default=6, ge=1, description="`paper` hands out a part this many times below the average."
    )

    @model_validator(mode="wrap")
    @classmethod
    def _with_algorithm_defaults(cls, values: Any, build: Callable[[Any], Self]) -> Self:
        if not isinstance(values, dict):
            return build(values)
        settings = build(ALGORITHM_DEFAULTS.get(str(values.get("algorithm")), {}) | values)
        settings.model_fields_set.intersection_update(values)  # `compare` asks what the user set
        return settings

    _ordered = field_validator("max_size")(_not_below_min_size)


class SpokenSettings(Section):
    algorithm: Literal["refined", "paper"] = Field(
        default="refined", description="`paper` is Algorithm 1 of the EigenSpokes paper."
    )
    min_size: int = Field(default=8, ge=4, description="Fewest members of a group.")
    min_density: float = Field(
        default=0.25, gt=0, le=1, description="Least share of a group's possible ties that exist."
    )
    vectors: int = Field(default=50, ge=1, le=1000, description="Vectors that `paper` searches.")
    order: Literal["surprise", "size"] = Field(
        default="surprise", description="What ranks the groups, and numbers them in a first run."
    )


class AutoPartSettings(Section):
    algorithm: Literal["refined", "paper"] = Field(
        default="refined", description="`paper` is the search of the AutoPart paper."
    )
    max_blocks: int | None = Field(
        default=None,
        ge=1,
        le=MOST_BLOCKS,
        description="Most blocks. Unset: from 256 for a small graph down to 64 for a large one.",
    )
    spectral_start: bool = Field(
        default=True, description="Start from many spectral clusters, if they beat one block."
    )
    outliers: int = Field(default=1000, ge=0, description="Rows of `outlier_edges`.")


class CircleSettings(Section):
    min_size: int = Field(default=2, ge=2, description="Fewest members of a circle.")
    max_size: int = Field(default=150, ge=2, le=1000, description="Most members of a circle.")

    _ordered = field_validator("max_size")(_not_below_min_size)


class CliqueSettings(Section):
    size: int = Field(default=4, ge=2, le=32, description="Nodes of the cliques that percolate.")
    limit: int = Field(
        default=20_000_000,
        ge=1,
        le=50_000_000,
        description="Most cliques of 3 to `size` nodes. A graph with more is refused.",
    )


class RefreshSettings(Section):
    months: int = Field(
        default=1, ge=1, le=120, description="Months of calls that a refresh reads, its own last."
    )
    least_share: float = Field(
        default=0.6,
        ge=0,
        le=1,
        description="With fewer calls than this share of the previous run's, a run is refused.",
    )
    late_exit_status: int = Field(
        default=2,
        ge=1,
        le=125,
        description="Exit status if the calls are missing, too few or unreachable for now.",
    )


class PublishSettings(Section):
    to: str | None = Field(default=None, description="CATALOG.SCHEMA to write the run's tables to.")
    format: Literal["auto", "hive", "delta", "iceberg"] = Field(
        default="auto", description="Of new tables. `auto` is the format of the catalog."
    )
    period: str | None = Field(
        default=None,
        pattern=r"^\w[\w.-]*$",
        description="Value of the column `period`. Unset: the run's month, or its span of days.",
    )


class ReportSettings(Section):
    ids: bool = Field(default=False, description="Show subscribers' ids in `report.html`.")


class Settings(Section):
    methods: Annotated[tuple[Method, ...], BeforeValidator(as_list)] = Field(
        default=METHODS,
        min_length=1,
        description="Methods to run. `features` brings `spectral` and `circles` with it.",
    )
    clusters: int | None = Field(
        default=None, ge=1, description="Number of communities. Unset: chosen from the graph."
    )
    seed: int = Field(default=0, ge=0, lt=2**31, description="Seed of every hash and random draw.")
    input: InputSettings = InputSettings()
    columns: ColumnSettings = ColumnSettings()
    formats: dict[str, Format] = Field(default={}, description="[Layouts](formats.md) of your own.")
    period: PeriodSettings = PeriodSettings()
    numbers: NumberSettings = NumberSettings()
    exclude: ExcludeSettings = ExcludeSettings()
    ties: TieSettings = TieSettings()
    scan: ScanSettings = ScanSettings()
    components: ComponentSettings = ComponentSettings()
    driver: DriverSettings = DriverSettings()
    embedded: EmbeddedSettings = EmbeddedSettings()
    spectral: SpectralSettings = SpectralSettings()
    spoken: SpokenSettings = SpokenSettings()
    autopart: AutoPartSettings = AutoPartSettings()
    circles: CircleSettings = CircleSettings()
    cliques: CliqueSettings = CliqueSettings()
    refresh: RefreshSettings = RefreshSettings()
    publish: PublishSettings = PublishSettings()
    report: ReportSettings = ReportSettings()
    compare: CompareSettings = CompareSettings()
    generate: GenerateSettings = GenerateSettings()
    links: LinkSettings = LinkSettings()
    ratings: RatingSettings = RatingSettings()

    @property
    def log_zone(self) -> str:
        return self.input.time_zone or self.period.time_zone

    def defining(self, job: str) -> dict[str, Any]:
        """The settings that can change a table; the others say where or whether work is done."""
        unused = {section for name, section in OWN_SECTIONS.items() if name != job}
        if "cliques" not in (self.compare.methods if job == "compare" else self.methods):
            unused.add("cliques")
        if job != "run" or "circles" not in self.methods:
            unused.add("circles")
        excluded: dict[str, Any] = dict.fromkeys(unused, True) | {
            "driver": True,
            "embedded": True,
            "publish": True,
            "autopart": set() if self.autopart.spectral_start else {"spectral_start"},
            "spoken": {"order"} if self.spoken.order == "size" else set(),
            "ties": set() if self.ties.rule == "likely" else {"min_probability", "decay"},
            "refresh": True,  # its window counts as `period`
            "numbers": {"key_file", "key_variable"},
            "components": {"engine", "driver_ties"},
            "formats": {name: {"failures"} for name, f in self.formats.items() if not f.failures},
            "input": {
                name
                for name in NEWER_INPUT_SETTINGS
                if getattr(self.input, name) == InputSettings.model_fields[name].default
            },
        }
        values = self.model_dump(mode="json", exclude=excluded)
        # Other jobs heed no `methods`, and their runs from before the newer ones stay finished.
        newer = set() if job == "run" else {"circles", "features"}
        return values | {"methods": sorted(set(self.methods) - newer)}
