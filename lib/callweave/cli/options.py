"""The arguments and flags that commands share, so that each is spelled once."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from callweave.settings.tree import Settings

Inputs = Annotated[
    list[str],
    Argument(metavar="INPUT...", help="Files, folders, globs or URIs of calls, or table:db.calls."),
]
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
Master = Annotated[str | None, Option(metavar="URL", help="Spark master. Default: this machine.")]
Config = Annotated[str | None, Option(metavar="FILE", help="Settings, as TOML.")]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="SECTION.KEY=VALUE", help="One setting.")
]


def settings_from(
    config: str | None, assignments: list[str] | None, period: str | None, flags: dict[str, Any]
) -> "Settings":
    """`flags` are by their settings' keys, and None where they were not given."""
    from callweave.settings.inputs import period_bounds
    from callweave.settings.loading import load_settings, parse_assignments

    given = {key: value for key, value in flags.items() if value is not None}
    bounds = period_bounds(period) if period is not None else {}
    return load_settings(config, given | bounds | parse_assignments(assignments or []))
