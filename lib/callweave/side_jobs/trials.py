"""List the trials of `compare`, run the method of one, and measure the partition that it finds."""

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
from callweave.settings.methods import ALGORITHM_DEFAULTS
from callweave.settings.section import Weighting, as_list
from callweave.settings.tree import Settings

SECTIONS = ("spectral", "cliques", "spoken", "autopart")  # where the methods' settings are
MAX_TRIALS = 200


@dataclass(frozen=True)
class Trial:
    """One method with one weighting and one combination of the varied settings.

    Attributes:
        method: A name from `compare.methods`.
        weight: The weighting of the ties that the method clusters.
        varied: The varied settings as a label, such as `branching=4`. It may be empty.
    """

    method: str
    weight: Weighting
    varied: str
    settings: Settings

    @property
    def title(self) -> str:
        """The trial's name in progress reports and warnings."""
        return ", ".join(filter(None, [self.method, self.weight, self.varied]))


def trials_of(settings: Settings) -> list[Trial]:
    """List the trials: every method with every weighting and every combination of varied settings.

    A method is combined only with the varied settings that affect it.

    Raises:
        InputError: A varied setting is invalid, would change the graph or affects no method, or
            there are too many trials.
    """
    choices = {key: as_list(text) for key, text in parse_assignments(settings.compare.vary).items()}
    for key, values in choices.items():
        # This is called only to raise an error for an unknown setting or an invalid value.
        load_settings(None, {key: values[0]})
        if key not in ("clusters", "seed") and key.partition(".")[0] not in SECTIONS:
            raise InputError(
                f"--vary {key}: the graph is built once, so only clusters, seed and the settings "
                f"under {', '.join(SECTIONS)} can vary. For weightings, use --weights."
            )
    trials, unused = [], set(choices)
    weights = settings.compare.weights or (settings.ties.weight,)
    for method, weight in product(settings.compare.methods, weights):
        section = method if method in SECTIONS else "spectral"
        prefixes = (f"{section}.", "seed", *(["clusters"] if section == "spectral" else []))
        relevant_keys = [key for key in choices if key.startswith(prefixes)]
        unused -= set(relevant_keys)
        for values in product(*(choices[key] for key in relevant_keys)):
            varied = dict(zip(relevant_keys, values, strict=True))
            label = " ".join(f"{key.rpartition('.')[2]}={v}" for key, v in varied.items())
            trials.append(Trial(method, weight, label, _settings_for(method, settings, varied)))
            if len(trials) > MAX_TRIALS:
                raise InputError(f"That makes over {MAX_TRIALS} trials. Vary less at a time.")
    if unused:
        raise InputError(f"--vary {min(unused)}: none of the methods uses it. Check --methods.")
    return trials


def explicit_method_settings(settings: Settings) -> dict[str, Any]:
    """Return the methods' settings that the user set explicitly, by their dotted names.

    Only these are passed on to the trials, so that each algorithm keeps its own other defaults.
    """
    return {
        f"{section}.{key}": value
        for section in SECTIONS
        for key, value in getattr(settings, section).model_dump(exclude_unset=True).items()
    }


def _settings_for(method: str, settings: Settings, varied: Mapping[str, str]) -> Settings:
    """Build one trial's settings from its method's defaults, the user's choices and `varied`."""
    values = explicit_method_settings(settings) | {
        "seed": settings.seed,
        "clusters": settings.clusters,
    }
    if method in ALGORITHM_DEFAULTS:
        values["spectral.algorithm"] = method
    return load_settings(None, values | {"driver.threads": settings.driver.threads} | dict(varied))


def run_method(
    trial: Trial, matrix: csr_array, in_core: NDArray[np.bool_], count: int | None
) -> tuple[Labels, float]:
    """Run a trial's method on a matrix, and time it.

    Args:
        trial: The method and its settings.
        matrix: The symmetric matrix of ties.
        in_core: For each row, whether it is in a SCAN core. Only spectral methods use it.
        count: The number of communities to ask of a spectral method, or None to let it decide.

    Returns:
        Each node's community or `UNPLACED`, and the seconds taken. A node that is in several
        overlapping groups is assigned to the largest.
    """
    settings, started = trial.settings, time.perf_counter()
    seed, threads = settings.seed, settings.driver.threads
    if trial.method == "autopart":
        labels = autopart(matrix, seed, threads=threads, **dict(settings.autopart)).labels
    elif trial.method in ("cliques", "spoken"):
        if trial.method == "cliques":
            groups = clique_communities(matrix, settings.cliques)
        else:
            # The communities only affect the ranking of the groups.
            one_community = np.zeros(matrix.shape[0], np.int32)
            groups = spoken(
                matrix, seed, threads=threads, communities=one_community, **dict(settings.spoken)
            ).groups
        labels = np.full(matrix.shape[0], UNPLACED, np.int32)
        # Larger groups come later, and overwrite the smaller ones where they overlap.
        for number, group in enumerate(sorted(groups, key=len)):
            labels[group] = number
    else:
        # Warnings about the number or sizes of communities are not needed: the row shows them.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            labels = spectral_communities(
                matrix, count, seed, in_core=in_core, threads=threads, **dict(settings.spectral)
            ).labels
    return labels, time.perf_counter() - started


def measure_partition(
    labels: Labels, matrix: csr_array, attributes: Mapping[str, tuple[NDArray, NDArray]]
) -> dict[str, Any]:
    """Measure a partition's quality, and its agreement with the subscribers' attributes.

    Args:
        labels: Each node's community. An `UNPLACED` node is measured as a community of one.
        matrix: The symmetric matrix of ties.
        attributes: For each attribute, the rows that have a value, and the values' integer codes.

    Returns:
        The measures, keyed by their columns in the table `trials`.
    """
    is_placed = labels != UNPLACED
    sizes = np.bincount(labels[is_placed], minlength=1)
    # Give each unplaced node a label of its own, above those in use.
    labels = compact(np.where(is_placed, labels, len(sizes) + np.arange(len(labels))))
    ties = triu(matrix)
    # The communities at the two ends of each tie, with the lower label first.
    lower, higher = np.sort([labels[ties.row], labels[ties.col]], axis=0)
    graph = CommunityGraph(
        np.bincount(labels), lower, higher, np.ones(len(lower), int), ties.data.astype(float)
    )
    measures = {
        "communities": int(np.count_nonzero(sizes)),
        "placed": float(is_placed.mean()),
        "largest": int(sizes.max()),
    } | partition_measures(graph)
    for name, (rows, values) in attributes.items():
        contingency = csr_array((np.ones(len(rows)), (labels[rows], values)))
        measures |= {
            f"{key}_{name}": value for key, value in partition_agreement(contingency).items()
        }
    return measures
