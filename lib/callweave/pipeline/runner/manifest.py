"""What a run says of itself in `manifest.json`."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from callweave import __version__
from callweave.ingest.key import without_numbers
from callweave.settings.tree import Settings
from callweave.storage.run_format import FORMAT_VERSION, Manifest

LISTINGS = ("attributes", "exclude_list", "keep_list", "subscribers", "marked")
NUMBERED = ("community", "spoke", "block", "circle")  # their ids last from period to period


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
    definition = [FORMAT_VERSION, __version__, settings.defining(inputs["job"]), inputs]
    return hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()[:20]


def build_manifest(
    settings: Settings,
    inputs: Mapping[str, Any],
    stages: Mapping[str, Findings],
    first_ids: Mapping[str, int],
    engine: str,
) -> Manifest:
    found = stages.values()
    manifest: Manifest = {
        "format_version": FORMAT_VERSION,
        "callweave_version": __version__,
        "fingerprint": fingerprint(settings, inputs),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "engine": engine,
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
        for key in inputs.keys() & {"inputs", "test_inputs", *LISTINGS}:
            manifest[key] = [f | {"path": without_numbers(f["path"])} for f in inputs[key]]
        lists = manifest["settings"]["exclude"]
        lists |= {name: lists[name] and without_numbers(lists[name]) for name in ("list", "keep")}
    return manifest
