"""Every setting, with its type, default and meaning."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Method = Literal["spectral", "spoken", "autopart"]
METHODS: tuple[Method, ...] = ("spectral", "spoken", "autopart")
Weighting = Literal[
    "auto",
    "unweighted",
    "calls",
    "log_duration",
    "log_cost",
    "jaccard",
    "duration_jaccard",
    "cosine",
    "listed",
]


def _as_list(value: Any) -> Any:
    """Let `a,b` on a command line stand for a list."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class InputSettings(Section):
    format: Literal["auto", "calls", "edges"] = Field(
        default="auto", description="Layout of the inputs."
    )
    max_rejected: float = Field(
        default=0.05, ge=0, le=1, description="Share of unreadable rows above which the run fails."
    )
    third_column: Literal["auto", "weight", "time"] = Field(
        default="auto", description="Meaning of the third column of an edge list."
    )


class ColumnSettings(Section):
    caller: str | None = Field(default=None, description="Column of the calling number.")
    callee: str | None = Field(default=None, description="Column of the called number.")
    start: str | None = Field(default=None, description="Column of the start time.")
    duration: str | None = Field(default=None, description="Column of the duration.")
    cost: str | None = Field(default=None, description="Column of the cost.")
    direction: str | None = Field(default=None, description="Column that says in, out or missed.")
    type: str | None = Field(default=None, description="Column that tells calls from messages.")
    status: str | None = Field(
        default=None, description="Column that says whether a call was answered."
    )
    record_id: str | None = Field(default=None, description="Column that identifies a record.")


class TieSettings(Section):
    rule: Literal["auto", "mutual", "any"] = Field(
        default="auto",
        description="Which edges are ties: `auto` is `mutual` for calls and `any` for edge lists.",
    )
    weight: Weighting = Field(default="auto", description="How ties are weighted.")
    directed: bool = Field(
        default=False, description="Let AutoPart see which way the calls of each tie went."
    )
    sketch_size: int = Field(
        default=128, ge=8, le=4096, description="Hashes kept of each neighbourhood for Jaccard."
    )


class ScanSettings(Section):
    epsilon: float = Field(
        default=0.4, gt=0, le=1, description="Least Jaccard of a tie within a core."
    )
    mu: int = Field(
        default=3, ge=1, description="Such ties that a subscriber needs to found a core."
    )


class ComponentSettings(Section):
    engine: Literal["auto", "graphframes", "driver"] = Field(
        default="auto", description="Where connected components are found."
    )
    driver_ties: int = Field(
        default=2_000_000, ge=0, description="Most ties for which `auto` takes the driver shortcut."
    )
    min_size: int = Field(
        default=5,
        ge=2,
        description="Smaller components become communities without entering the matrix.",
    )


class DriverSettings(Section):
    memory_gb: float | None = Field(
        default=None,
        gt=0,
        description="Budget for the matrix and methods. Unset: half the machine's.",
    )


class SpectralSettings(Section):
    branching: int = Field(
        default=8, ge=2, le=64, description="Most parts of one split (the paper's k)."
    )
    dimensions: int = Field(
        default=8, ge=1, le=128, description="Eigenvectors of a first try (its d)."
    )
    balance: float = Field(
        default=6,
        ge=1,
        description="A part this many times smaller than the average is redistributed.",
    )
    tentacle_degree: int = Field(
        default=3,
        ge=0,
        description="Nodes of at most this degree are contracted; 0 contracts none.",
    )
    min_modularity: float = Field(
        default=0.4,
        ge=0,
        le=1,
        description="Least modularity of a split, within the community it splits.",
    )


class SpokenSettings(Section):
    vectors: int = Field(
        default=50, ge=1, le=1000, description="Singular vectors searched for spokes."
    )
    min_size: int = Field(default=5, ge=4, description="Fewest members of a group.")
    min_density: float = Field(
        default=0.3, gt=0, le=1, description="Least share of a group's possible ties that exist."
    )


class AutoPartSettings(Section):
    max_blocks: int = Field(default=64, ge=1, le=1024, description="Cap on the number of blocks.")
    outliers: int = Field(default=1000, ge=0, description="Rows of `outlier_edges`.")


class Settings(Section):
    methods: Annotated[tuple[Method, ...], BeforeValidator(_as_list)] = Field(
        default=METHODS, min_length=1, description="Methods to run."
    )
    clusters: int | None = Field(
        default=None, ge=1, description="Number of communities. Unset: chosen from the graph."
    )
    seed: int = Field(default=0, ge=0, lt=2**31, description="Seed of every hash and random draw.")
    input: InputSettings = InputSettings()
    columns: ColumnSettings = ColumnSettings()
    ties: TieSettings = TieSettings()
    scan: ScanSettings = ScanSettings()
    components: ComponentSettings = ComponentSettings()
    driver: DriverSettings = DriverSettings()
    spectral: SpectralSettings = SpectralSettings()
    spoken: SpokenSettings = SpokenSettings()
    autopart: AutoPartSettings = AutoPartSettings()

    def defining(self) -> dict[str, Any]:
        """The settings that can change a table; the others only say where work is done."""
        values = self.model_dump(
            mode="json",
            exclude={
                "driver": True,
                "components": {"engine", "driver_ties"},
            },
        )
        return values | {"methods": sorted(set(self.methods))}
