"""The arguments and flags that several commands share, and their conversion to settings."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from callweave.settings.tree import Settings

Inputs = Annotated[
    list[str],
    Argument(
        metavar="INPUT",
        help="The call logs or edge lists: files, folders, globs, URIs, or catalog tables "
        "written as table:db.calls.",
    ),
]
Folder = Annotated[
    str,
    Argument(
        metavar="DIR",
        help="A finished run's folder, or the --root of a refresh, which stands for its latest "
        "month.",
    ),
]
RunOrSeries = Annotated[
    str,
    Argument(metavar="DIR", help="A run's folder, or the --root of a refresh for all its months."),
]
Out = Annotated[
    str,
    Option(metavar="DIR", help="The run folder, in which the tables and the report are written."),
]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="NAME",
        help="The format of the input: calls, edges, or a named format such as asterisk. "
        "Default: detected for each file.",
    ),
]
Period = Annotated[
    str | None,
    Option(
        metavar="SPAN",
        help="Use only the calls of a month (2026-02), a day (2026-02-15) or a range with both "
        "ends included (2026-01-15..2026-02-14).",
    ),
]
TimeZone = Annotated[
    str | None,
    Option(
        metavar="ZONE",
        help="The time zone of --period, and of times that have no offset, such as "
        "Europe/Madrid. Default: UTC.",
    ),
]
Methods = Annotated[
    str | None,
    Option(
        metavar="LIST",
        help="The methods to run, separated by commas: spectral (communities), spoken (spokes: "
        "small, dense groups), autopart (blocks and outlier ties), circles (households and the "
        "like), features (measures for each subscriber), cliques (clique percolation), suspects "
        "(leads on fraud) and successors (new numbers of old subscribers). "
        "Default: the first five.",
    ),
]
Clusters = Annotated[
    int | None,
    Option(metavar="N", help="The number of communities to find. Default: chosen from the graph."),
]
Attributes = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="A table with a row for each id and attributes, such as a town or lat and lon, to "
        "measure the results against.",
    ),
]
Subscribers = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="A list of the operator's own numbers, so that they are counted separately from "
        "those of other networks.",
    ),
]
Marked = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="A list of numbers, such as leavers or known fraud. The table `features` then "
        "measures how close each subscriber is to them, and `suspects` takes them for fraud to "
        "learn from.",
    ),
]
Cells = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="The operator's cells, with `cell`, `lat` and `lon`. The log's `caller_cell` and "
        "`callee_cell` then give the table `places` and a map, and help to find households.",
    ),
]
Top = Annotated[
    int | None,
    Option(metavar="N", help="The number of predictions to list for each person. Default: 10."),
]
Test = Annotated[
    list[str] | None,
    Option(
        metavar="INPUT",
        help="Held-out data to evaluate the predictions on. It is not used to make them. "
        "May be repeated.",
    ),
]
Overwrite = Annotated[
    bool,
    Option(
        "--overwrite",
        help="Replace a finished run that had other inputs or settings, or is damaged. It is kept "
        "until the new one is complete.",
    ),
]
Force = Annotated[
    bool,
    Option(
        "--force",
        help="Run even if there are far fewer calls than in the previous run, none on the month's "
        "last days, or durations that seem to have changed their unit.",
    ),
]
Publish = Annotated[
    str | None,
    Option(
        metavar="CATALOG.SCHEMA",
        help="Also write the tables to this schema of a Hive, Delta or Iceberg catalog.",
    ),
]
Engine = Annotated[
    str,
    Option(
        metavar="auto|embedded|spark",
        help="The engine that processes the tables. embedded runs on this machine without Java. "
        "auto uses it unless Spark is asked for or needed.",
    ),
]
Master = Annotated[
    str | None,
    Option(metavar="URL", help="Run on classic Spark with this master, such as yarn or local[4]."),
]
Remote = Annotated[
    str | None,
    Option(
        metavar="sc://HOST:PORT",
        help="Run on this Spark Connect server. The variable SPARK_REMOTE does the same.",
    ),
]
Config = Annotated[
    str | None, Option(metavar="FILE", help="A TOML file of settings. Flags and --set override it.")
]
Assignments = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Change one setting, given by its section and key. May be repeated.",
    ),
]


def reading_flags(input_format: str | None, time_zone: str | None) -> dict[str, Any]:
    """Return the values of `--format` and `--time-zone` by the keys of their settings."""
    return {"input.format": input_format, "period.time_zone": time_zone}


def job_flags(
    input_format: str | None,
    time_zone: str | None,
    methods: str | None,
    clusters: int | None,
    force: bool,
    publish: str | None,
) -> dict[str, Any]:
    """Return the values of the flags that `run` and `refresh` share, by their settings' keys."""
    return reading_flags(input_format, time_zone) | {
        "methods": methods,
        "clusters": clusters,
        "refresh.least_share": 0 if force else None,  # With 0, no run has too few calls.
        "publish.to": publish,
    }


def settings_from_flags(
    config: str | None, assignments: list[str] | None, period: str | None, flags: dict[str, Any]
) -> "Settings":
    """Build a command's settings from the `--config` file, then its flags, then `--set`.

    Args:
        config: The path of the TOML file, if any.
        assignments: The `section.key=value` arguments of `--set`, which take precedence.
        period: The text of `--period`, if any.
        flags: The other flags' values by their settings' keys. None means that one was not given.
    """
    from callweave.settings.inputs import period_bounds
    from callweave.settings.loading import load_settings, parse_assignments

    given = {key: value for key, value in flags.items() if value is not None}
    bounds = period_bounds(period) if period is not None else {}
    return load_settings(config, given | bounds | parse_assignments(assignments or []))


def settings_from_manifest(
    manifest: dict[str, Any], assignments: list[str] | None, config: str | None = None
) -> "Settings":
    """Return the settings of a finished run, with the changes that `--config` and `--set` ask for.

    If those name a file or variable with the key for pseudonyms, the run's own file and variable
    are both forgotten, since the key may have moved.
    """
    from callweave.settings.loading import flatten_keys, load_settings, parse_assignments

    stored, changes = dict(flatten_keys(manifest["settings"])), parse_assignments(assignments or [])
    if config:
        in_file = load_settings(config).model_dump(mode="json", exclude_unset=True)
        changes = dict(flatten_keys(in_file)) | changes
    if changes.keys() & {"numbers.key_file", "numbers.key_variable"}:
        stored |= {"numbers.key_file": None, "numbers.key_variable": None}
    return load_settings(config=None, overrides=stored | changes)
