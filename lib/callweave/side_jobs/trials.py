"""The trials of `compare`: which there are, and how one is run and measured."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, triu

from callweave.errors import InputError
from callweave.measures.agreement import partition_agreement
from callweave.measures.partition import CommunityGraph, partition_measures
from callweave.methods.autopart import autopart
from callweave.methods.cliques import clique_communities
from callweave.methods.labels import UNPLACED, Labels, compact
from callweave.methods.spectral import spectral_communities
from callweave.methods.spoken import spoken
from callweave.settings.loading import load_settings, parse_assignments
from callweave.settings.section import Weighting, as_list
from callweave.settings.tree import ALGORITHM_DEFAULTS, Settings

SECTIONS = ("spectral", "cliques", "spoken", "autopart")
MOST_TRIALS = 200


@dataclass(frozen=True)
class Trial:
    method: str
    weight: Weighting
    varied: str
    settings: Settings

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.method, self.weight, self.varied]))


def trials_of(settings: Settings) -> list[Trial]:
    """Every method with every weighting, and with every mixture of its own varied settings."""
    choices = {key: as_list(text) for key, text in parse_assignments(settings.compare.vary).items()}
    for key, values in choices.items():
        load_settings(None, {key: values[0]})
        if key not in ("clusters", "seed") and key.partition(".")[0] not in SECTIONS:
            raise InputError(
                f"--vary {key}: the graph is built once, so only clusters, seed and the settings "
                f"under {', '.join(SECTIONS)} can vary. For weightings, use --weights."
            )
    trials, unheeded = [], set(choices)
    weights = settings.compare.weights or (settings.ties.weight,)
    for method, weight in product(settings.compare.methods, weights):
        section = method if method in SECTIONS else "spectral"
        heeded = (f"{section}.", "seed", *(["clusters"] if section == "spectral" else []))
        keys = [key for key in choices if key.startswith(heeded)]
        unheeded -= set(keys)
        for values in product(*(choices[key] for key in keys)):
            varied = dict(zip(keys, values, strict=True))
            label = " ".join(f"{key.rpartition('.')[2]}={v}" for key, v in varied.items())
            trials.append(Trial(method, weight, label, _settings_for(method, settings, varied)))
            if len(trials) > MOST_TRIALS:
                raise InputError(f"That makes over {MOST_TRIALS} trials. Vary less at a time.")
    if unheeded:
        raise InputError(f"--vary {min(unheeded)}: none of the methods heeds it. Check --methods.")
    return trials


def chosen_settings(settings: Settings) -> dict[str, Any]:
    """Those of the methods that the user set. The others follow each trial's algorithm."""
    return {
        f"{section}.{key}": value
        for section in SECTIONS
        for key, value in getattr(settings, section).model_dump(exclude_unset=True).items()
    }


def _settings_for(method: str, settings: Settings, varied: Mapping[str, str]) -> Settings:
    values = chosen_settings(settings) | {"seed": settings.seed, "clusters": settings.clusters}
    if method in ALGORITHM_DEFAULTS:
        values["spectral.algorithm"] = method
    return load_settings(None, values | {"driver.threads": settings.driver.threads} | dict(varied))


def attempt(
    trial: Trial, matrix: csr_array, in_core: NDArray[np.bool_], count: int | None
) -> tuple[Labels, float]:
    """Each node's community, or UNPLACED, and the seconds. Of several groups, the largest wins."""
    settings, started = trial.settings, time.perf_counter()
    seed, threads = settings.seed, settings.driver.threads
    if trial.method == "autopart":
        labels = autopart(matrix, seed, threads=threads, **dict(settings.autopart)).labels
    elif trial.method in ("cliques", "spoken"):
        if trial.method == "cliques":
            groups = clique_communities(matrix, settings.cliques)
        else:
            whole = np.zeros(matrix.shape[0], np.int32)  # the ranking is not compared
            groups = spoken(
                matrix, seed, threads=threads, communities=whole, **dict(settings.spoken)
            ).groups
        labels = np.full(matrix.shape[0], UNPLACED, np.int32)
        for number, group in enumerate(sorted(groups, key=len)):
            labels[group] = number
    else:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the row shows it
            labels = spectral_communities(
                matrix, count, seed, in_core=in_core, threads=threads, **dict(settings.spectral)
            ).labels
    return labels, time.perf_counter() - started


def measured(
    labels: Labels, matrix: csr_array, attributes: Mapping[str, tuple[NDArray, NDArray]]
) -> dict[str, Any]:
    """`attributes` has some rows and their values' numbers. The unplaced each stand alone."""
    is_placed = labels != UNPLACED
    sizes = np.bincount(labels[is_placed], minlength=1)
    labels = compact(np.where(is_placed, labels, len(sizes) + np.arange(len(labels))))
    ties = triu(matrix)
    a, b = np.sort([labels[ties.row], labels[ties.col]], axis=0)
    graph = CommunityGraph(np.bincount(labels), a, b, np.ones(len(a), int), ties.data.astype(float))
    found = {
        "communities": int(np.count_nonzero(sizes)),
        "placed": float(is_placed.mean()),
        "largest": int(sizes.max()),
    } | partition_measures(graph)
    for name, (rows, values) in attributes.items():
        table = csr_array((np.ones(len(rows)), (labels[rows], values)))
        found |= {f"{key}_{name}": value for key, value in partition_agreement(table).items()}
    return found
