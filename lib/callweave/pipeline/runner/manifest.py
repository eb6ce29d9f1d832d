"""Build `manifest.json`, which records a run's inputs, settings, tables and metrics."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from callweave import __version__
from callweave.ingest.key import mask_path
from callweave.settings.tree import Settings
from callweave.storage.registry import public_tables
from callweave.storage.run_format import FORMAT_VERSION, Manifest, with_paths_masked

# The kinds of group whose ids are kept from one period to the next.
ID_KINDS = ("community", "spoke", "block", "circle")


@dataclass
class Findings:
    """What one stage adds to the manifest.

    Attributes:
        metrics: Counts and measures of what it found.
        counts: The numbers of input rows that were read, accepted, rejected and skipped.
        quality: The results of checks on the input.
        next_ids: The first unused id of each kind of group that it numbered.
        written: The declared tables that it wrote. The runner fills this in.
        seconds: How long it took. The runner fills this in too.
    """

    metrics: dict[str, Any] = field(default_factory=dict)
    counts: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    quality: dict[str, Any] = field(default_factory=dict)
    next_ids: dict[str, int] = field(default_factory=dict)
    written: list[str] = field(default_factory=list)
    seconds: float = 0.0


def fingerprint(settings: Settings, inputs: Mapping[str, Any]) -> str:
    """Return a hash of the version, inputs and settings that determine a run's tables.

    Stored work is resumed or reused only if its fingerprint is the same.
    """
    definition = [FORMAT_VERSION, __version__, settings.fingerprint_values(inputs["job"]), inputs]
    return hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()[:20]


def build_manifest(
    settings: Settings,
    inputs: Mapping[str, Any],
    stages: Mapping[str, Findings],
    first_ids: Mapping[str, int],
    engine: str,
) -> Manifest:
    """Merge the findings of a run's stages into its manifest.

    If the run uses pseudonyms, phone numbers in the paths of its inputs are masked.

    Args:
        inputs: The name of the job and the description of what it read, from the plan.
        stages: The findings of each stage by its name, in the order in which they ran.
        first_ids: The first unused id of each kind of group before the run. It is passed on
            unchanged for the kinds that no stage numbered.

    Returns:
        The manifest, ready to be stored as JSON.
    """
    found = stages.values()
    manifest: Manifest = {
        "format_version": FORMAT_VERSION,
        "callweave_version": __version__,
        "fingerprint": fingerprint(settings, inputs),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "engine": engine,
        "settings": settings.model_dump(mode="json"),
        **inputs,
        "tables": [name for stage in found for name in stage.written if name in public_tables()],
        "next_ids": dict(first_ids) | {k: n for stage in found for k, n in stage.next_ids.items()},
        "counts": {key: value for stage in found for key, value in stage.counts.items()},
        "quality": {key: value for stage in found for key, value in stage.quality.items()},
        "timings": {name: round(stage.seconds, 3) for name, stage in stages.items()},
        "metrics": {key: value for stage in found for key, value in stage.metrics.items()},
        "warnings": [warning for stage in found for warning in stage.warnings],
    }
    # With a key for pseudonyms, no phone number may be stored.
    return with_paths_masked(manifest, mask_path) if inputs["key_id"] else manifest
