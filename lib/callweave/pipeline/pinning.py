"""Settle every doubt about how a log is read, and return the reading as settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import functions as F

from callweave.decoding import DEFAULT_CODE_PAGE
from callweave.engines.base import Engine
from callweave.errors import InputError
from callweave.ingest.detect.contract import pinned_settings
from callweave.ingest.detect.doubt import Answer, Doubt, UnsureError
from callweave.ingest.detect.layout import MEANINGS, Layout
from callweave.ingest.detect.reading import meaning_of
from callweave.ingest.log import Part, open_inputs
from callweave.ingest.outcomes import parse_records
from callweave.ingest.whole_log import complete_layout
from callweave.settings.tree import Settings

MAX_QUESTIONS = 40
MAX_WORDS = 200  # A column with more is not pinned word by word.
# Answers a doubt, given the settings so far.
Ask = Callable[[Doubt, Settings], Answer]


@dataclass(frozen=True)
class Pinned:
    """The `settings` of a reading by their dotted keys, and each doubt with the answer it got."""

    settings: dict[str, Any]
    answered: list[tuple[Doubt, Answer]]


def pin(
    engine: Engine, inputs: Sequence[str], settings_with: Callable[[Answer], Settings], ask: Ask
) -> Pinned:
    """Read a log again after each answer until no doubt is left, and pin that reading.

    Args:
        engine: The engine, which scans the whole log for the words of its direction and result.
        settings_with: Returns the user's settings with some answers added.
        ask: Answers a doubt.

    Raises:
        InputError: The log cannot be read, or its files need different settings.
    """
    answers: dict[str, Any] = {}
    answered: list[tuple[Doubt, Answer]] = []
    for _ in range(MAX_QUESTIONS):
        settings, pinned = settings_with(answers), None
        try:
            pinned, doubts = _reading(engine, inputs, settings)
        except UnsureError as error:
            doubts = [error.doubt]
            if error.doubt in (doubt for doubt, _ in answered):
                raise
        doubt = next((d for d in doubts if all(d != earlier for earlier, _ in answered)), None)
        if doubt is None:
            return Pinned(answers | (pinned or {}), answered)
        answer = ask(doubt, settings)
        answered.append((doubt, answer))
        for key, value in answer.items():  # Words are added to their list, one question at a time.
            is_list = isinstance(value, tuple) and key.startswith("input.")
            listed = getattr(settings.input, key.removeprefix("input.")) if is_list else ()
            answers[key] = (*listed, *value) if is_list else value
    raise InputError(f"{inputs[0]}: there is too much to ask. Name the columns with --set.")


def _reading(
    engine: Engine, inputs: Sequence[str], settings: Settings
) -> tuple[dict[str, Any], list[Doubt]]:
    log, doubts = open_inputs(engine, inputs, settings), []
    pinned: dict[str, Any] = {}
    for part in log.parts:
        with engine.naming_damaged_files(log.files):
            layout, _ = complete_layout(part.place, part.records, part.layout, settings)
            values = _words_in(part, layout)
        doubts += [*layout.doubts, *_unknown_words(layout, values)]
        own = pinned_settings(part.sample, layout, values)
        if layout.shape.encoding == DEFAULT_CODE_PAGE:
            own["input.encoding"] = DEFAULT_CODE_PAGE
        pinned = _merged(pinned, own, f"{log.parts[0].place} and {part.place}")
    if log.has("start"):
        pinned["input.time_zone"] = settings.log_zone
    return pinned, doubts


def _words_in(part: Part, layout: Layout) -> dict[str, set[str]]:
    """Return all the values of the direction, the status and the type, where they are few."""
    index = dict(layout.purposes)
    is_times = "" in layout.words.unanswered or "" in layout.rules.unanswered
    purposes = [p for p in MEANINGS if p in index and index[p] != index["callee"]]
    if not (purposes := [purpose for purpose in purposes if purpose != "status" or not is_times]):
        return {}
    rows = parse_records(part.records, layout, region=None)
    rows = rows.where(F.col("width").isin(layout.shape.width, *layout.shape.other_widths))
    [found] = rows.agg(*(F.slice(F.collect_set(p), 1, MAX_WORDS + 1) for p in purposes)).collect()
    return {
        p: set(words) - {""}
        for p, words in zip(purposes, found, strict=True)
        if len(words) <= MAX_WORDS
    }


def _unknown_words(layout: Layout, values: Mapping[str, set[str]]) -> list[Doubt]:
    """Ask about the words beyond the sample that would change how a row counts."""
    matters = {"direction": layout.first_party == "owner", "status": layout.format == "calls"}
    doubts = []
    for purpose in filter(matters.get, values):
        if unknown := tuple(
            sorted(v for v in values[purpose] if not meaning_of(v, purpose, layout.words))
        ):
            question = (
                f"These values of {layout.name_of(purpose)} are not known: {', '.join(unknown)}."
            )
            lists = MEANINGS[purpose][:: -1 if purpose == "direction" else 1]
            doubts.append(Doubt(question, tuple({f"input.{name}": unknown} for name in lists)))
    return doubts


def _merged(pinned: dict[str, Any], own: dict[str, Any], places: str) -> dict[str, Any]:
    """Join the settings for two groups of files, which must agree in all but their words."""
    columns = {key for key in {*pinned, *own} if key.startswith("columns.")} if pinned else set()
    merged = pinned | own
    for key in sorted((pinned.keys() & own.keys()) | columns):
        if isinstance(own.get(key), list):
            merged[key] = sorted({*pinned[key], *own[key]})
        elif (
            key != "input.median_seconds"
            and str(pinned.get(key)).lower() != str(own.get(key)).lower()
        ):
            raise InputError(
                f"{places} differ in {key}, and one settings file pins one layout. Run `init` for "
                "each alone, or describe them under `formats`."
            )
    return merged
