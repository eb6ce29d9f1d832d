"""The stage that lists the subscribers, and excludes service numbers and listed ones."""

from collections import Counter

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import with_match_flag
from callweave.graph import exclusion
from callweave.graph.nodes import check_distinct, subscribers_of
from callweave.ingest import sanity_checks
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context


@stage("subscribers", "Looking for service numbers", reads=["edges"], writes=["nodes", "excluded"])
def subscribers(run: Context) -> Findings:
    """Write `nodes`, with a row for every id in the edges, and `excluded`, the ids to leave out.

    The stage also warns of signs that the log or a list of ids has been misread, such as hardly
    any pairs that called both ways.
    """
    everyone = subscribers_of(run.work.read("edges"), run.settings.seed)
    if own_numbers := run.listings.get("subscribers"):
        everyone = with_match_flag(
            everyone, run.work.write("own", own_numbers.ids.distinct()), ["id"], "on_net"
        )
    else:
        everyone = everyone.withColumn("on_net", F.lit(None).cast("boolean"))
    everyone = run.work.write("nodes", everyone)
    n_hashes, without_mutual, *sums = everyone.agg(
        F.count_distinct("node"),
        F.count_if(F.col("mutual_contacts") == 0),
        *sanity_checks.total_aggregates(),
    ).collect()[0]
    totals = sanity_checks.Totals(*sums)
    # Contacts are summed over the ids, so each edge is counted from both of its ends.
    n_ids, contacts, mutual = totals.ids, totals.contacts, totals.mutual_contacts
    check_distinct(n_ids, n_hashes)
    exclude_ids, keep_ids = (
        run.listings[name].ids if name in run.listings else None
        for name in ("exclude_list", "keep_list")
    )
    excluded = exclusion.find_excluded(
        everyone, run.settings.exclude, contacts / n_ids, exclude_ids, keep_ids
    )
    reasons = _write_excluded(run, excluded)
    metrics = {"subscribers": n_ids, "edges": contacts // 2, "excluded": sum(reasons.values())}
    findings = Findings(
        tables=["excluded"],
        metrics=metrics | {"mutual_edges": mutual // 2, "excluded_reasons": reasons},
    )
    findings.quality["share_without_mutual_tie"] = without_mutual / n_ids
    if run.log.kind == "calls":
        findings.warnings += sanity_checks.party_warnings(totals)
    if run.settings.ties.rule == "mutual" and without_mutual > n_ids / 2:
        findings.warnings.append(
            f"{without_mutual / n_ids:.0%} of the ids have no contact that called both ways, so "
            "they are not clustered. To count one-way calls as ties: --set ties.rule=any"
        )
    if (
        exclude_ids is not None and "listed" not in reasons
    ):  # `listed` is the reason for exclude.list.
        findings.warnings.append(
            "No number in exclude.list is in the calls. Are they spelled alike? "
            "--set numbers.region=ES, for example, merges spellings."
        )
    if own_numbers:
        _count_own_lines(run, findings)
    return findings


def _count_own_lines(run: Context, findings: Findings) -> None:
    """Count the numbers of --subscribers that are in the log, and warn if they cover few edges.

    Every call that an operator logs has an end on its own network, so poor coverage means that the
    list is incomplete or spells numbers differently.
    """
    n_listed, own_nodes = run.work.read("own").count(), run.work.read("nodes").where("on_net")
    [(n_in_log, contacts)] = own_nodes.agg(
        F.count("*"), F.coalesce(F.sum("contacts"), F.lit(0))
    ).collect()
    findings.metrics |= {"on_net": n_in_log, "listed_subscribers": n_listed}
    # The listed numbers' contacts are an upper bound on the edges that have an end among them.
    if contacts >= findings.metrics["edges"] / 2:
        return
    cause = "The list probably holds only some of your lines."
    if n_in_log < n_listed / 2 or not n_in_log:
        cause = (
            "The two probably spell numbers differently: --set numbers.region=ES, for example, "
            "merges spellings. Or the list holds account ids, and not phone numbers."
        )
    findings.warnings.append(
        f"{n_in_log:,} of the {n_listed:,} numbers in --subscribers are in the calls, and most "
        f"calls have no end among them. {cause}"
    )


def _write_excluded(run: Context, excluded: DataFrame) -> dict[str, int]:
    """Write the table `excluded`, and return how many numbers were excluded for each reason."""
    run.work.write("excluded", excluded)
    reasons = run.work.to_driver("excluded", ["reason"])["reason"].to_pylist()
    return dict(sorted(Counter(reasons).items()))
