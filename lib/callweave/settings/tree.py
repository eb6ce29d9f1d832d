"""`Settings`, the root of the tree, and the sections for the graph, the machine and the output."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from callweave.settings.inputs import (
    ColumnSettings,
    ExcludeSettings,
    Format,
    InputSettings,
    NumberSettings,
    PeriodSettings,
)
from callweave.settings.methods import (
    AutoPartSettings,
    CircleSettings,
    CliqueSettings,
    FeatureSettings,
    PlaceSettings,
    ProfileSettings,
    SpectralSettings,
    SpokenSettings,
)
from callweave.settings.section import Section, Weighting, as_list
from callweave.settings.side_jobs import (
    CompareSettings,
    GenerateSettings,
    LinkSettings,
    RatingSettings,
)

Method = Literal[
    "spectral", "spoken", "autopart", "cliques", "circles", "features", "suspects", "successors"
]
METHODS: tuple[Method, ...] = ("spectral", "spoken", "autopart", "circles", "features")
# The section of the settings that only one command uses, by that command.
SECTION_OF_COMMAND = {
    "compare": "compare",
    "generate": "generate",
    "predict-links": "links",
    "recommend": "ratings",
}
DEFAULT_EPSILON = 0.4  # SCAN's threshold on Jaccard similarity, if `scan.epsilon` is unset


class TieSettings(Section):
    """The section `ties`: which edges are kept for clustering, and their weights."""

    rule: Literal["auto", "likely", "mutual", "any"] = Field(
        default="auto",
        description="Which edges are kept as ties, the graph that is clustered: those that are "
        "probably real relationships (`likely`), those with calls both ways (`mutual`), or all "
        "(`any`). `auto` is `likely` for call logs and `any` for edge lists. `mutual` also "
        "selects the other defaults of callweave 0.1.0.",
    )
    min_probability: float = Field(
        default=0.25,
        gt=0,
        le=1,
        description="With `ties.rule=likely`, the minimum estimated probability that an edge is a "
        "real relationship for it to be kept as a tie.",
    )
    decay: float = Field(
        default=0.6,
        ge=0,
        lt=1,
        description="In a monthly refresh, the share of its weight that a tie keeps for each month "
        "without a call. With 0, ties of previous months are not remembered.",
    )
    weight: Weighting = Field(
        default="auto",
        description="How ties are weighted. `auto` is `probability` with `ties.rule=likely`, "
        "`listed` for an edge list that has weights, and otherwise `unweighted`.",
    )
    directed: bool = Field(
        default=False,
        description="Give AutoPart a directed matrix, which records who called whom. The other "
        "methods ignore direction.",
    )
    sketch_size: int = Field(
        default=128,
        ge=8,
        le=4096,
        description="Number of hashes kept of each node's neighbours to estimate the similarity of "
        "two nodes, such as their Jaccard. Similarities are exact up to this degree.",
    )


class ScanSettings(Section):
    """The section `scan`: the thresholds by which the SCAN algorithm finds dense cores."""

    epsilon: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Minimum Jaccard similarity of two nodes' neighbourhoods for their tie to "
        "count as similar when SCAN finds its dense cores. Unset: 0.4, except that with "
        "`ties.rule=likely` a threshold on the neighbourhoods' overlap is fitted to the graph.",
    )
    mu: int = Field(
        default=3,
        ge=1,
        description="Minimum number of similar ties (see `scan.epsilon`) that makes a subscriber a "
        "centre of a SCAN core.",
    )


class ComponentSettings(Section):
    """The section `components`: where connected components are found, and which are too small."""

    engine: Literal["auto", "graphframes", "driver"] = Field(
        default="auto",
        description="Where connected components are computed: in the driver's Python process, or "
        "with GraphFrames on classic Spark. `auto` uses the driver up to `driver_ties`, and "
        "otherwise the engine. The result is the same.",
    )
    driver_ties: int = Field(
        default=50_000_000,
        ge=0,
        description="Largest number of ties for which `components.engine=auto` computes connected "
        "components on the driver.",
    )
    min_size: int = Field(
        default=5,
        ge=2,
        description="Connected components with fewer nodes than this are not clustered. With "
        "`ties.rule=likely`, each is attached to the community that it has the most calls with, if "
        "any. With other rules, each becomes a community.",
    )


class DriverSettings(Section):
    """The section `driver`: the threads and memory of the Python process that runs the methods."""

    threads: int | None = Field(
        default=None,
        ge=1,
        description="Number of threads for the methods and for the embedded engine. Unset: the "
        "number of CPUs that the process may use.",
    )
    memory_gb: float | None = Field(
        default=None,
        gt=0,
        description="Memory budget, in GB, for the graph's matrix and the methods in the driver's "
        "Python process. A graph over budget is coarsened, with a warning. Unset: half the memory "
        "of the machine or container.",
    )
    share_splits: bool = Field(
        default=False,
        description="Deprecated, since it was three times slower where it was measured. On classic "
        "Spark, split the branches of the community hierarchy on the executors, and not on the "
        "driver's threads.",
    )


class EmbeddedSettings(Section):
    """The section `embedded`: the memory of the embedded engine."""

    memory_gb: float | None = Field(
        default=None,
        ge=0.25,
        description="Memory, in GB, that the embedded engine's sorts, aggregations and joins may "
        "use before they spill to disk. Unset: a quarter of the memory of the machine or "
        "container.",
    )


class RefreshSettings(Section):
    """The section `refresh`: the window of a monthly run, and what happens if calls are missing."""

    months: int = Field(
        default=1,
        ge=1,
        le=120,
        description="Number of months of calls that a refresh reads, ending with the month of "
        "`--period`.",
    )
    least_share: float = Field(
        default=0.6,
        ge=0,
        le=1,
        description="A run with fewer calls than this share of the previous run's is refused as "
        "probably incomplete. `--force` sets it to 0, which lifts `max_empty_days` too.",
    )
    max_empty_days: int | None = Field(
        default=None,
        ge=0,
        le=31,
        description="A month with more empty days than this at its end is refused as probably "
        "incomplete. Days of the week that never have calls are not counted. If unset, it is 3, "
        "or less if earlier months had calls on those dates.",
    )
    late_exit_status: int = Field(
        default=2,
        ge=1,
        le=125,
        description="Exit status of a refresh whose calls are missing or too few, or whose storage "
        "does not answer. A value other than 2 lets a scheduler tell these cases from bad input, "
        "and retry.",
    )


class PublishSettings(Section):
    """The section `publish`: writing a run's tables to a Hive, Delta or Iceberg catalog."""

    to: str | None = Field(
        default=None,
        description="Catalog and schema, as `CATALOG.SCHEMA`, to which the run's tables are also "
        "written. `--publish` sets it. Unset: they are not published.",
    )
    format: Literal["auto", "hive", "delta", "iceberg"] = Field(
        default="auto",
        description="Table format in which published tables are created. `auto` is the catalog's "
        "own format.",
    )
    period: str | None = Field(
        default=None,
        pattern=r"^\w[\w.-]*$",
        description="Value of the column `period`, by which published tables are partitioned. "
        "Unset: the run's month, or its range of days.",
    )


class ReportSettings(Section):
    """The section `report`: what `report.html` may show."""

    ids: bool = Field(
        default=False,
        description="Show subscribers' ids in `report.html`. Otherwise the page has none, and long "
        "numbers in it are masked.",
    )


class Settings(Section):
    """All settings of a job: a few at the top level, and the rest in sections."""

    methods: Annotated[tuple[Method, ...], BeforeValidator(as_list)] = Field(
        default=METHODS,
        min_length=1,
        description="Methods to run: communities (`spectral`), spokes (`spoken`), blocks and "
        "outlier ties (`autopart`), clique percolation (`cliques`), small groups such as "
        "households (`circles`), network measures for each subscriber (`features`), leads on fraud "
        "(`suspects`), and new numbers of old subscribers (`successors`). `features` also runs "
        "`spectral` and `circles`; `suspects` also runs `spectral`, `spoken` and `autopart`.",
    )
    clusters: int | None = Field(
        default=None,
        ge=1,
        description="Number of communities to find. Unset: chosen from the graph.",
    )
    seed: int = Field(
        default=0,
        ge=0,
        lt=2**31,
        description="Seed of every hash and random draw. The same calls, settings and seed give "
        "the same tables.",
    )
    input: InputSettings = InputSettings()
    columns: ColumnSettings = ColumnSettings()
    formats: dict[str, Format] = Field(
        default={},
        description="[Formats](formats.md) that you define for your own call logs, each as a "
        "section `formats.NAME`.",
    )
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
    features: FeatureSettings = FeatureSettings()
    profiles: ProfileSettings = ProfileSettings()
    places: PlaceSettings = PlaceSettings()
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
        """The time zone in which to read those times of the log that have no offset."""
        return self.input.time_zone or self.period.time_zone

    def fingerprint_values(self, job: str) -> dict[str, Any]:
        """Return the settings that can change a job's tables, to be hashed into its fingerprint.

        A run is resumed, or left as finished, only if its fingerprint is unchanged. So this leaves
        out the settings that only say where or whether work is done, and those of other commands.
        The settings of some methods, and of likely ties, count only while those are in use.

        Args:
            job: The command that writes the run, such as `run` or `predict-links`.

        Returns:
            The values by section, ready to be written as JSON.
        """
        unused = {section for name, section in SECTION_OF_COMMAND.items() if name != job}
        if "cliques" not in (self.compare.methods if job == "compare" else self.methods):
            unused.add("cliques")
        unused |= {
            name for name in ("circles", "features") if job != "run" or name not in self.methods
        }
        # For pydantic, True excludes a whole section, and a set excludes those of its keys.
        excluded: dict[str, Any] = dict.fromkeys(unused, True) | {
            "driver": True,
            "embedded": True,
            "publish": True,
            "ties": set() if self.ties.rule == "likely" else {"min_probability", "decay"},
            "refresh": True,  # `refresh.months` is already reflected in `period`
            "numbers": {"key_file", "key_variable"},
            "components": {"engine", "driver_ties"},
        }
        values = self.model_dump(mode="json", exclude=excluded)
        return values | {"methods": sorted(set(self.methods))}
