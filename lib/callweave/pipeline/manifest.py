"""What a run says of itself in `manifest.json`."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from callweave import __version__
from callweave.errors import InputError
from callweave.ingest.key import without_numbers
from callweave.settings.tree import Settings

MANIFEST = "manifest.json"
FORMAT_VERSION = 1
TABLES = (
    "edges",
    "rejects",
    "excluded",
    "ties",
    "cores",
    "assignments",
    "communities",
    "community_links",
    "lineage",
    "spokes",
    "spoke_groups",
    "spoke_vectors",
    "blocks",
    "block_distances",
    "outlier_edges",
)
LISTINGS = ("attributes", "exclude_list", "keep_list")
NUMBERED = ("community", "spoke", "block")  # their ids last from period to period
Manifest = dict[str, Any]


@dataclass
class Findings:
    """What one stage adds to the manifest."""

    tables: list[str] = field(default_factory=list)
    metrics: dict[str, Any] = field(default_factory=dict)
    counts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    quality: dict[str, Any] = field(default_factory=dict)
    next_ids: dict[str, int] = field(default_factory=dict)
    seconds: float = 0.0


def fingerprint(settings: Settings, inputs: Mapping[str, Any]) -> str:
    """A hash of everything that decides the tables."""
    definition = [FORMAT_VERSION, __version__, settings.defining(), inputs]
    return hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()[:20]


def as_manifest(content: Any, place: str) -> Manifest | None:
    """None unless a run wrote it."""
    if not isinstance(content, dict) or "callweave_version" not in content:
        return None
    if content.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"{place} was written by callweave {content['callweave_version']}, in a newer format "
            f"({content['format_version']}; this version reads {FORMAT_VERSION}). "
            "Upgrade callweave."
        )
    return content


def build_manifest(
    settings: Settings,
    inputs: Mapping[str, Any],
    stages: Mapping[str, Findings],
    first_ids: Mapping[str, int],
) -> Manifest:
    found = stages.values()
    manifest: Manifest = {
        "format_version": FORMAT_VERSION,
        "callweave_version": __version__,
        "fingerprint": fingerprint(settings, inputs),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": settings.model_dump(mode="json"),
        **inputs,
        "tables": [table for stage in found for table in stage.tables],
        "next_ids": dict(first_ids) | {k: n for stage in found for k, n in stage.next_ids.items()},
        "counts": {key: value for stage in found for key, value in stage.counts.items()},
        "quality": {key: value for stage in found for key, value in stage.quality.items()},
        "timings": {name: round(stage.seconds, 3) for name, stage in stages.items()},
        "metrics": {key: value for stage in found for key, value in stage.metrics.items()},
        "warnings": [warning for stage in found for warning in stage.warnings],
    }
    if inputs["key_id"]:
        for key in ("inputs", *LISTINGS):
            manifest[key] = [f | {"path": without_numbers(f["path"])} for f in inputs[key]]
        manifest["warnings"] = list(map(without_numbers, manifest["warnings"]))
    return manifest
