"""The stages of `generate`, which draws a synthetic graph. The models are in `generators`."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.errors import InputError
from callweave.generators import models
from callweave.generators.bter import ENDS_PER_RUN, DegreeProfile, plan_blocks
from callweave.generators.bter_edges import bter_edges, bter_nodes
from callweave.graph import triangles
from callweave.graph.ties import is_tie
from callweave.pipeline.job import Request, plan_run
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.runner.workspace import Workspace
from callweave.pipeline.stages.budget import matches_budget
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import scan
from callweave.pipeline.stages.subscribers import Subscribers, subscribers
from callweave.storage.registry import TABLES

BYTES_PER_ROW = 150  # memory for each row of a model that is drawn on the driver
MAX_BTER_EDGES = 10**10
ENDS_PER_TASK = 50 * ENDS_PER_RUN  # about the most edge ends that one task of the engine draws


def plan_generation(model: str, engine: Engine, request: Request, folder: RunFolder) -> Plan:
    """Plan `generate`: measure the graph to imitate, if there is one, and draw from the model.

    Args:
        request: The user's settings. Its inputs, if any, are the graph given with `--like`.

    Raises:
        InputError: The graph to imitate cannot be opened.
    """
    settings, imitates = request.settings, bool(request.patterns)
    parameters = models.parameters_of(model, settings.generate, imitates=imitates)
    inputs = {"job": "generate", "model": model, "parameters": parameters}
    draw = _draw.with_arguments(model=model, parameters=parameters)
    if not imitates:
        workspace = partial(Workspace, settings)
        metrics_are_valid = partial(matches_budget, settings)
        return Plan(settings, inputs | {"key_id": None}, [draw], workspace, metrics_are_valid)
    plan = plan_run(engine, request, folder, rule_for_calls="mutual")
    stages = [_scan_real_graph, _list_real_subscribers, _measure_profile, draw]
    return replace(plan, inputs=plan.inputs | inputs, stages=stages, rows=max(plan.rows, Plan.rows))


# The generated graph may be shared with outsiders. So the next two stages declare none of the
# user's tables, and report nothing of the real log's files and days.


@stage("real_edges", "Summing calls into edges", writes=["pairs"])
def _scan_real_graph(run: Context) -> Findings:
    return replace(scan(run, run.log, (), "pairs", rejects_table=None), quality={})


_list_real_subscribers = replace(
    subscribers,
    action=lambda run: replace(subscribers.action(run), quality={}),
    writes=[name for name in subscribers.writes if name not in TABLES],
)


@stage("profile", "Measuring degrees and clustering", writes=["profile"])
def _measure_profile(run: Context, everyone: Subscribers) -> Findings:
    """Write the real graph's number of nodes and mean clustering for each degree, as `profile`."""
    ties = everyone.edges().where(is_tie(run.settings.ties))
    statistics = triangles.node_statistics(run.work.write("like", ties.select("u", "v")), run.work)
    table = run.work.collect("profile", triangles.clustering_by_degree(statistics))
    degrees, nodes = table["degree"].to_numpy(), table["subscribers"].to_numpy()
    return Findings(metrics={"tied": int(nodes.sum()), "ties": int(degrees @ nodes // 2)})


@stage("generate", "Drawing the graph", reads=["profile"], writes=["edges"])
def _draw(run: Workspace, *, model: str, parameters: dict[str, Any]) -> Findings:
    """Draw a graph from the model, and write its tables.

    The parameter `scale` is present only when a real graph is imitated, by BTER or else Chung-Lu.
    BTER is drawn on the engine, and every other model on the driver.
    """
    rng = np.random.default_rng(run.settings.seed)
    if "scale" in parameters:
        table = run.work.to_driver("profile").sort_by("degree")
        real = DegreeProfile(
            *(table[name].to_numpy() for name in ("degree", "subscribers", "clustering"))
        )
        if real.nodes.sum() * parameters["scale"] < 2:
            raise InputError("The graph to imitate has too few ties. Check ties.rule and --scale.")
        profile = real.scaled(parameters["scale"])
        if model == "bter":
            return _draw_bter(run, profile)
        _check_fits(run, rows=profile.degrees @ profile.nodes / 2)
        output = models.with_expected_degrees(np.repeat(profile.degrees, profile.nodes), rng)
    elif model == "bter":
        return _draw_bter(run, models.bter(**parameters))
    else:
        _check_fits(run, models.estimate_rows(model, parameters))
        output = models.MODELS[model](rng, **parameters)
    rows = Counter[str]()
    for name, table in output:
        run.work.from_driver(name, table)
        # A table may come in several parts, named `table/part`.
        rows[name.partition("/")[0]] += table.num_rows
    return _findings(rows)


def _draw_bter(run: Workspace, profile: DegreeProfile) -> Findings:
    """Draw a BTER graph with the profile's degrees and clustering on the engine.

    BTER (block two-level Erdős-Rényi) joins the nodes in small dense blocks, and then across them.
    This writes the table `edges`, and the table `truth` with each node's block and target degree.
    """
    work, degree_sum = run.work, int(profile.degrees @ profile.nodes)
    if degree_sum > 2 * MAX_BTER_EDGES:
        raise InputError(f"That is over {MAX_BTER_EDGES:,} edges, the limit. Ask for fewer.")
    tasks = max(run.engine.parallelism, math.ceil(degree_sum / ENDS_PER_TASK))
    # Each row plans a range of consecutive nodes that have the same degree.
    node_ranges = work.from_driver("runs", plan_blocks(profile)).repartition(tasks)
    nodes = work.write("planned", bter_nodes(node_ranges))
    pairs = bter_edges(nodes, degree_sum, run.settings.seed, work)
    pairs = work.write("edges", pairs.select(*(F.col(end).cast("string") for end in pairs.columns)))
    work.write("truth", nodes.select(F.col("id").cast("string"), "block", "degree"))
    return _findings({"edges": pairs.count(), "truth": int(profile.nodes.sum())})


def _findings(rows: dict[str, int]) -> Findings:
    """Report the generated tables and their row counts, with the rows of `truth` as `nodes`."""
    counts = {"nodes": rows["truth"]} | {name: n for name, n in rows.items() if name != "truth"}
    return Findings(metrics={"generated": counts})


def _check_fits(run: Workspace, rows: float) -> None:
    """Raise an `InputError` if drawing this many rows on the driver would exceed its budget."""
    if rows * BYTES_PER_ROW > run.budget:
        raise InputError(
            f"This model is drawn on the driver, and needs {rows * BYTES_PER_ROW / 2**30:.3g} GB "
            f"of a budget of {run.budget / 2**30:.3g}. Ask for less, raise driver.memory_gb, or "
            "use bter, which runs on the engine."
        )
