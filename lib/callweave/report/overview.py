"""What the manifest says: what was found, where the rows went, and how the job was run."""

import json
from typing import Any

from callweave.report.source import SMALLEST_SHOWN, Source
from callweave.settings.loading import flattened
from callweave.settings.tree import Settings

MOST_FILES = 200
MOST_WARNINGS = 100
MOST_DAYS = 3660
LISTINGS = {
    "inputs": "calls",
    "attributes": "attributes",
    "exclude_list": "numbers to exclude",
    "keep_list": "numbers to keep",
    "subscribers": "own lines",
    "marked": "marked ids",
}


def describe(run: Source) -> dict[str, Any]:
    manifest = run.manifest
    inputs = [(role, entry) for key, role in LISTINGS.items() for entry in manifest.get(key, ())]
    days = list(manifest["quality"]["calls_by_day"])
    assumed = manifest["quality"].get("assumed", [])  # 0.1.0 recorded none
    return {
        "days": days and (days[0], days[-1]),
        "warnings": list(map(run.text, manifest["warnings"][: run.most(MOST_WARNINGS)])),
        "assumed": list(map(run.text, assumed[: run.most(MOST_WARNINGS)])),
        "agreement": {run.label(name): found for name, found in measured_attributes(run).items()},
        "input_count": len(inputs),
        "inputs": [
            (run.text(entry["path"]) + _version(entry), role, entry.get("bytes"))
            for role, entry in inputs[: run.most(MOST_FILES)]
        ],
        "settings": _settings(run),
    }


def _version(entry: dict[str, Any]) -> str:
    is_table = "table_format" in entry
    return f" ({entry['table_format'].title()} version {entry['version']})" if is_table else ""


def plotted(run: Source) -> dict[str, Any]:
    quality = run.manifest["quality"]
    days = quality["calls_by_day"] | dict.fromkeys(quality["missing_days"], 0)
    return {
        "days": sorted(days.items())[-MOST_DAYS:],
        "oddDays": quality["missing_days"] + quality["low_days"],
        "timings": list(run.manifest["timings"].items()),
    }


def measured_attributes(run: Source) -> dict[str, Any]:
    found = run.manifest["metrics"].get("attributes", {})
    names = sorted(found, key=lambda name: -found[name]["nmi"])  # the most telling first
    return {name: found[name] for name in names if found[name]["known"] >= SMALLEST_SHOWN}


def _settings(run: Source) -> list[tuple[str, str, bool]]:
    """Each with its value, and whether that differs from the default."""
    defaults = dict(flattened(Settings().model_dump(mode="json")))
    return [
        (key, _spelled(run, value), value != defaults.get(key))
        for key, value in flattened(run.manifest["settings"])
    ]


def _spelled(run: Source, value: Any) -> str:
    if isinstance(value, list):
        value = ", ".join(map(str, value))
    if isinstance(value, str):
        return run.text(value)
    return "unset" if value is None else json.dumps(value)
