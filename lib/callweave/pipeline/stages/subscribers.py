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
    if own := run.listings.get("subscribers"):
        everyone = with_match_flag(
            everyone, run.work.write("own", own.ids.distinct()), ["id"], "on_net"
        )
    else:
        everyone = everyone.withColumn("on_net", F.lit(None).cast("boolean"))
    everyone = run.work.write("nodes", everyone)
    distinct, without_mutual, *sums = everyone.agg(
        F.count_distinct("node"),
        F.count_if(F.col("mutual_contacts") == 0),
        *sanity_checks.total_aggregates(),
    ).collect()[0]
    totals = sanity_checks.Totals(*sums)
    count, contacts, mutual = totals.ids, totals.contacts, totals.mutual_contacts
    check_distinct(count, distinct)
    listed, kept = (
        run.listings[name].ids if name in run.listings else None
        for name in ("exclude_list", "keep_list")
    )
    found = exclusion.find_excluded(everyone, run.settings.exclude, contacts / count, listed, kept)
    reasons = _write_excluded(run, found)
    metrics = {"subscribers": count, "edges": contacts // 2, "excluded": sum(reasons.values())}
    findings = Findings(
        ["excluded"], metrics | {"mutual_edges": mutual // 2, "excluded_reasons": reasons}
    )
    findings.quality["share_without_mutual_tie"] = without_mutual / count
    if run.log.kind == "calls":
        findings.warnings += sanity_checks.party_warnings(totals)
    if run.settings.ties.rule == "mutual" and without_mutual > count / 2:
        findings.warnings.append(
            f"{without_mutual / count:.0%} of the ids have no contact that called both ways, so "
            "they are not clustered. To count one-way calls as ties: --set ties.rule=any"
        )
    if listed is not None and "listed" not in reasons:
        findings.warnings.append(
            "No number in exclude.list is in the calls. Are they spelled alike? "
            "--set numbers.region=ES, for example, merges spellings."
        )
    if own:
        _count_own_lines(run, findings)
    return findings


def _count_own_lines(run: Context, findings: Findings) -> None:
    """Count the numbers of --subscribers that are in the log, and warn if they cover few edges.

    Every call that an operator logs has an end on its own network, so poor coverage means that the
    list is incomplete or spells numbers differently.
    """
    listed, own = run.work.read("own").count(), run.work.read("nodes").where("on_net")
    [(found, contacts)] = own.agg(F.count("*"), F.coalesce(F.sum("contacts"), F.lit(0))).collect()
    findings.metrics |= {"on_net": found, "listed_subscribers": listed}
    if contacts >= findings.metrics["edges"] / 2:
        return
    cause = "The list probably holds only some of your lines."
    if found < listed / 2 or not found:
        cause = (
            "The two probably spell numbers differently: --set numbers.region=ES, for example, "
            "merges spellings. Or the list holds account ids, and not phone numbers."
        )
    findings.warnings.append(
        f"{found:,} of the {listed:,} numbers in --subscribers are in the calls, and most calls "
        f"have no end among them. {cause}"
    )


def _write_excluded(run: Context, excluded: DataFrame) -> dict[str, int]:
    """Write the table `excluded`, and return how many numbers were excluded for each reason."""
    run.work.write("excluded", excluded)
    reasons = run.work.to_driver("excluded", ["reason"])["reason"].to_pylist()
    return dict(sorted(Counter(reasons).items()))
