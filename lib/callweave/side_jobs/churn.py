"""The plan of `churn`, and its stage that fits, tests and ranks. `training` builds the examples."""

from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from callweave.churn import evaluation
from callweave.churn.inputs import NETWORK, USAGE
from callweave.engines.base import Engine
from callweave.errors import InputError
from callweave.ingest.attributes import Attributes
from callweave.ingest.erased import Erased
from callweave.ingest.listings import open_listing
from callweave.measures.attribute_kinds import spelled
from callweave.pipeline.job import Request
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.runner.workspace import Workspace
from callweave.results.spellings import key_if_any
from callweave.side_jobs.training import Examples, open_series, training

if TYPE_CHECKING:
    from callweave.churn.model import Model

MAX_STAYERS = 100_000  # in a fit. Beyond a few for each leaver, more of them teach little.
MAX_AUC_ALONE = 0.85  # An attribute that alone foretells leaving better was written afterwards.
HOUSEHOLDS_SHOWN = 10


def plan_churn(engine: Engine, request: Request, folder: RunFolder) -> Plan:
    """Plan `churn` for the series that is the request's one input. Its `test` is the leavers.

    Raises:
        InputError: scikit-learn is missing, the series is too short, or a list cannot be read.
    """
    if not find_spec("sklearn"):
        raise InputError(
            "callweave churn needs scikit-learn. Install the extra: pip install '.[churn]'"
        )
    [root], [leavers], settings = request.patterns, request.test, request.settings
    if f"{folder.root}/".startswith(f"{engine.files.absolute(root)}/"):
        raise InputError("--out lies within the series. Choose a folder beside it.")
    runs = open_series(root)
    latest = runs[max(runs)]
    key = key_if_any(latest.manifest, settings, root)
    listings = {"leavers": open_listing(engine, leavers, settings, key)}
    if request.attributes:
        listings["attributes"] = open_listing(engine, str(request.attributes), settings, key)
    inputs = {
        "job": "churn",
        "inputs": [
            {"path": str(r.folder), "fingerprint": r.manifest["fingerprint"]} for r in runs.values()
        ],
        "formats": [],
        "key_id": key and key.id,
        "erased_from_series": latest.manifest.get("erased_hashes", 0),
        **{name: listing.inputs for name, listing in listings.items()},
    }
    attributes = Attributes(listings["attributes"]) if request.attributes else None
    stages = [
        training.with_arguments(runs=runs, leavers=listings["leavers"], attributes=attributes),
        model,
    ]
    erased = Erased.load(engine.files, engine.files.absolute(root))
    return Plan(
        settings, inputs, stages, partial(Workspace, settings), lambda _: True, erased=erased
    )


@dataclass(frozen=True)
class _Sample:
    """All leavers of some months and a sample of the others, with how many each row stands for."""

    rows: pa.Table
    has_left: NDArray[np.bool_]
    weights: NDArray

    @classmethod
    def drawn(cls, run: Workspace, examples: Examples, periods: list[str]) -> "_Sample":
        share = min(MAX_STAYERS / sum(examples.lines[period] for period in periods), 1)
        rng, parts = np.random.default_rng(run.settings.seed), []
        for batch in run.work.in_batches("training"):
            batch = batch.filter(pc.field("period").isin(periods)).drop_columns("id")
            parts.append(
                batch.filter(batch["left_next"].to_numpy() | (rng.random(len(batch)) < share))
            )
        rows = pa.concat_tables(parts)
        has_left = rows["left_next"].to_numpy()
        return cls(rows, has_left, np.where(has_left, 1, 1 / share))

    def fit(self, names: list[str]) -> "Model":
        from callweave.churn.model import Model

        return Model.fit(self.rows, names, self.has_left, self.weights)


@stage("model", "Fitting, testing and ranking", reads=["training", "latest"])
def model(run: Workspace, examples: Examples) -> Findings:
    """Test a fit of the earlier months on the last known one, fit all, and rank the latest."""
    *earlier, tested = periods = list(examples.lines)
    sample, found = _Sample.drawn(run, examples, earlier), Findings()
    attributes = [name for name in examples.kinds if _is_fair(sample, name, found)]
    plain, names = [*attributes, *USAGE], [*attributes, *USAGE, *NETWORK]
    test = run.work.to_driver("training", [*names, "left_next"], pc.field("period") == tested)
    has_left = test["left_next"].to_numpy()
    scores, without = (sample.fit(inputs).scores(test) for inputs in (names, plain))
    final = _Sample.drawn(run, examples, periods).fit(names)
    if not final.terms:
        found.warnings.append("No input foretells leaving, so every line has the same score.")
    titles = {name: name for name in attributes} | USAGE | NETWORK
    ranked, households = _write_ranking(run, final, examples, titles)
    deviations = final.effects(test).std(axis=0).round(4).tolist() if final.terms else []
    found.metrics = {
        "fitted_on": earlier,
        "tested_on": tested,
        "auc": evaluation.auc(scores, has_left),
        "auc_without_network": evaluation.auc(without, has_left),
        "network_gain": evaluation.gain_in_auc(scores, without, has_left),
        "lift": evaluation.lift(scores, has_left),
        "calibration": evaluation.calibration(scores, has_left),
        "effects": dict(zip(map(titles.__getitem__, final.terms), deviations, strict=True)),
        "at_risk": len(ranked),
        "expected_leavers": pc.sum(ranked["score"]).as_py() or 0,
        "households": households.slice(0, HOUSEHOLDS_SHOWN if final.terms else 0).to_pylist(),
    }
    return found


def _is_fair(sample: _Sample, name: str, found: Findings) -> bool:
    """Tell whether an attribute may be an input. Warn of one that gives the leavers away."""
    is_known = sample.rows[name].is_valid().to_numpy()
    alone = sample.fit([name]).scores(sample.rows), is_known * 1.0, is_known * -1.0
    if max(evaluation.auc(scores, sample.has_left) for scores in alone) <= MAX_AUC_ALONE:
        return True
    found.warnings.append(
        f"The attribute {name} is left out: by its value or its absence it alone shows who left, "
        "so it was probably written afterwards. Give the attributes as they were before."
    )
    return False


def _write_ranking(
    run: Workspace, fitted: "Model", examples: Examples, titles: dict[str, str]
) -> tuple[pa.Table, pa.Table]:
    """Write `at_risk` and `households_at_risk`, and return them."""
    lines = run.work.to_driver("latest")
    texts = {name: _as_text(lines[name], name, examples) for name in fitted.terms}
    columns = {
        "id": lines["id"],
        "score": fitted.scores(lines).round(6),
        "reasons": fitted.reasons(lines, titles, texts),
        **{name: lines[name] for name in ("community", "circle")},
    }
    ranked = pa.table(columns).sort_by([("score", "descending"), ("id", "ascending")])
    run.work.from_driver("at_risk", ranked.add_column(1, "rank", [np.arange(1, len(ranked) + 1)]))
    housed = ranked.filter(pc.field("circle").is_valid())
    circles, numbers, sizes = np.unique(housed["circle"], return_inverse=True, return_counts=True)
    expected = np.bincount(numbers, housed["score"], len(sizes))
    households = pa.table(
        {
            "circle": circles,
            "lines": sizes,
            "expected_leavers": expected.round(6),
            "score": (expected / sizes).round(6),
        }
    )
    households = households.filter(sizes > 1).sort_by(
        [("expected_leavers", "descending"), ("circle", "ascending")]
    )
    run.work.from_driver("households_at_risk", households)
    return ranked, households


def _as_text(column: pa.ChunkedArray, name: str, examples: Examples) -> pa.Array:
    """Write an input's values for the reasons. Each distinct one is formatted once."""
    if pa.types.is_string(column.type):
        return column.combine_chunks()
    kind = examples.kinds.get(
        name, "flag" if "share" in (USAGE | NETWORK).get(name, "") else "number"
    )
    is_yes_or_no = examples.kinds.get(name) == "flag" or name.startswith("is_")
    rounded = pc.round(column.cast(pa.float64()), 2).combine_chunks().dictionary_encode()
    texts = [
        ["no", "yes"][int(n)] if is_yes_or_no else spelled(n, kind)
        for n in rounded.dictionary.to_pylist()
    ]
    return pa.array(texts, pa.string()).take(rounded.indices)
