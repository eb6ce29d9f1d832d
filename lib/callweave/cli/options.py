"""The arguments and flags that commands share, so that each is spelled once."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from callweave.settings.tree import Settings

Inputs = Annotated[
    list[str],
    Argument(metavar="INPUT", help="Files, folders, globs or URIs of calls, or table:db.calls."),
]
Folder = Annotated[
    str, Argument(metavar="DIR", help="A run folder, or the root of a refresh for its latest run.")
]
Out = Annotated[str, Option(metavar="DIR", help="The run folder to write.")]
Format = Annotated[
    str | None,
    Option("--format", metavar="NAME", help="calls, edges, asterisk... Default: detected."),
]
Period = Annotated[
    str | None,
    Option(metavar="SPAN", help="Only calls of 2026-02, 2026-02-15 or 2026-01-15..2026-02-14."),
]
TimeZone = Annotated[
    str | None, Option(metavar="ZONE", help="Of the period, such as Europe/Madrid. Default: UTC.")
]
Methods = Annotated[
    str | None,
    Option(metavar="LIST", help="Default: spectral,spoken,autopart,circles,features."),
]
Clusters = Annotated[
    int | None, Option(metavar="N", help="Number of communities. Default: chosen for you.")
]
Attributes = Annotated[
    str | None, Option(metavar="FILE", help="A table with an id column, to measure by.")
]
Subscribers = Annotated[
    str | None, Option(metavar="FILE", help="The operator's own numbers, to count them apart.")
]
Marked = Annotated[
    str | None,
    Option(metavar="FILE", help="Leavers or known fraud, for `features` to measure nearness to."),
]
Top = Annotated[int | None, Option(metavar="N", help="Length of each list. Default: 10.")]
Test = Annotated[
    list[str] | None, Option(metavar="INPUT", help="Rows to judge by, which are not learnt from.")
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace a finished run, once the new one is complete.")
]
Force = Annotated[
    bool, Option("--force", help="Go on even with far fewer calls than the previous run had.")
]
Publish = Annotated[
    str | None,
    Option(metavar="CATALOG.SCHEMA", help="Also write the tables to Hive, Delta or Iceberg."),
]
Engine = Annotated[
    str,
    Option(
        metavar="auto|embedded|spark",
        help="embedded needs no Java. auto is spark only where that is asked for or needed.",
    ),
]
Master = Annotated[str | None, Option(metavar="URL", help="Run on Spark, with this master.")]
Remote = Annotated[
    str | None,
    Option(
        metavar="sc://HOST:PORT", help="Run on this Spark Connect server, as SPARK_REMOTE does."
    ),
]
Config = Annotated[str | None, Option(metavar="FILE", help="Settings, as TOML.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="SECTION.KEY=VALUE", help="One setting.")
]


def reading_flags(input_format: str | None, time_zone: str | None) -> dict[str, Any]:
    return {"input.format": input_format, "period.time_zone": time_zone}


def job_flags(
    input_format: str | None,
    time_zone: str | None,
    methods: str | None,
    clusters: int | None,
    force: bool,
    publish: str | None,
) -> dict[str, Any]:
    return reading_flags(input_format, time_zone) | {
        "methods": methods,
        "clusters": clusters,
        "refresh.least_share": 0 if force else None,
        "publish.to": publish,
    }


def settings_from(
    config: str | None, assignments: list[str] | None, period: str | None, flags: dict[str, Any]
) -> "Settings":
    """`flags` are by their settings' keys, and None where they were not given."""
    from callweave.settings.inputs import period_bounds
    from callweave.settings.loading import load_settings, parse_assignments

    given = {key: value for key, value in flags.items() if value is not None}
    bounds = period_bounds(period) if period is not None else {}
    return load_settings(config, given | bounds | parse_assignments(assignments or []))


def settings_of(manifest: dict[str, Any], assignments: list[str] | None) -> "Settings":
    """A finished run's, with changes."""
    from callweave.settings.loading import flattened, load_settings, parse_assignments

    stored, changes = dict(flattened(manifest["settings"])), parse_assignments(assignments or [])
    if changes.keys() & {"numbers.key_file", "numbers.key_variable"}:
        stored |= {"numbers.key_file": None, "numbers.key_variable": None}
    return load_settings(None, stored | changes)
