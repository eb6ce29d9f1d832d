"""Aggregate a log in one scan: by pair into edges, and by file, outcome and day into counts.

The parsed rows are cut down to a few integers, and shuffled once, by pair. Repeats are found and
pairs are summed within those partitions, and the counts are taken from the same shuffle.
"""

from collections.abc import Iterator, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.arithmetic import exact_sum
from callweave.engines.portable.frames import union_all
from callweave.engines.portable.patterns import replace_patterns
from callweave.engines.portable.text import uri_to_path
from callweave.ingest.erased import Erased
from callweave.ingest.erased_ids import IS_ERASED, matching_form, national_forms, with_erased_flag
from callweave.ingest.habits import habit_sums
from callweave.ingest.ids import PAIR_CODES, PAIR_KEYS, id_of, with_pair
from callweave.ingest.key import Key, number_masks
from callweave.ingest.log import ParsedLog
from callweave.ingest.pseudonyms import hide_handsets, mask_row_text, pseudonymise
from callweave.ingest.quality import spellings_of
from callweave.ingest.repeats import mark_repeats
from callweave.ingest.rules import (
    ACCEPTED,
    CONTINUED,
    DUPLICATE,
    ERASED,
    NEW_WORD,
    OUTCOMES,
    REJECTED,
)
from callweave.ingest.times import local_day, local_hour_of_week
from callweave.ingest.totals import (
    CALLS_AND_PARTS,
    MILLION,
    ByNumber,
    ByPair,
    Total,
    has_outcome,
    millionths,
    times,
)

# The kinds of row in a tally: pairs with an accepted call, pairs with only other rows that a total
# counts, the counts of rows before repeats were marked, and the counts of those repeats.
EDGES, OTHER_PAIRS, COUNTS, REPEATS = "edges", "other_pairs", "counts", "repeats"
COUNT_KEYS = ("outcome", "day", "unread")
AMOUNTS = (
    ByPair("duration", lambda duration: millionths(duration), outcomes=CALLS_AND_PARTS),
    ByPair("cost", lambda cost: millionths(cost), outcomes=CALLS_AND_PARTS),
)
LISTED_WEIGHT = ByPair(
    "weight",
    lambda weight: F.coalesce(weight, F.lit(1.0)),
    lambda weights: exact_sum(weights, decimals=16),
    each_way=True,
)


def tally(
    engine: Engine,
    log: ParsedLog,
    zone: str,
    totals: Sequence[Total] = (),
    key: Key | None = None,
    erased: Erased | None = None,
) -> Iterator[DataFrame]:
    """Sum a log's rows by pair of numbers, and count them by file, outcome and day.

    Args:
        log: The parsed rows.
        zone: The time zone in which days are counted.
        totals: What to aggregate beside the calls, their duration and their cost.
        key: The key for pseudonyms, if they are on.
        erased: The ids whose pairs are left out.

    Yields:
        Slices with no pair in common. They have rows of five kinds, told apart by `kind`:

        - `EDGES` and `OTHER_PAIRS` have the `PAIR_KEYS`, their `accepted` rows, `calls`,
          `calls_forward`, `duration`, `cost`, `spellings`, the totals, and any `listed_weight`.
        - `COUNTS` have `file_id`, the `COUNT_KEYS`, `rows`, their `checksum` and `habit_sums`.
          Rejected rows also have `file` and `raw`.
        - `REPEATS` have the `COUNT_KEYS`, and the `rows` that `COUNTS` has as accepted.
        - `ERASED` have the `calls` of a pair with an erased id, and no ids.
    """
    totals = [*AMOUNTS, *([] if "weight" in log.absent else [LISTED_WEIGHT]), *totals]
    wanted = {"start", "duration", "calls", *log.repeats.columns}.union(
        *(total.reads for total in totals)
    )
    wanted -= {"day", "hour_of_week"}  # These follow from `start`, after the shuffle.
    nulls = {name: F.lit(None).cast(log.rows.schema[name].dataType) for name in wanted & log.absent}
    outcomes = {outcome for total in totals for outcome in total.outcomes}
    # Under pseudonyms, real numbers must not be stored.
    for part in engine.share(
        _narrowed(log.rows, wanted - log.absent), PAIR_CODES, may_store=not key
    ):
        rows = part.withColumns(
            nulls | {"day": local_day(zone, nulls.get("start", F.col("start")))}
        )
        marked = mark_repeats(engine, rows.where(has_outcome(*outcomes)), log.repeats)
        marked = marked.withColumn("hour_of_week", local_hour_of_week(zone, F.col("start")))
        sums = _sums_by_pair(engine, marked, log, totals)
        if erased:
            sums = _without_erased(engine, sums, erased, key, log.region)
        if key:
            hidden = (t for t in totals if isinstance(t, ByNumber) and t.holds_handset)
            sums = hide_handsets(engine, sums, key, [c for t in hidden for c in t.aggregates()])
            sums = _with_pseudonyms(engine, sums, key)
        yield sums.unionByName(_counts(rows, key), allowMissingColumns=True)


def edges_of(pairs: DataFrame, *more: str) -> DataFrame:
    """Build the table `edges` from a tally's `EDGES`, with `more` of its totals as columns."""
    optional = [name for name in ("listed_weight", *more) if name in pairs.columns]
    ids = (id_of(end).alias(end) for end in ("src", "dst"))
    return pairs.select(*ids, "calls", "calls_forward", "duration", "cost", *optional)


def by_end(pairs: DataFrame, totals: Sequence[ByNumber]) -> DataFrame:
    """List the totals by number that stored pairs hold, in a row for the `node` at each end."""
    return union_all(
        [
            pairs.select(
                F.col(end).alias("node"), *(F.col(f"{t.name}_{way}").alias(t.name) for t in totals)
            )
            for end, way in (("u", "forward"), ("v", "backward"))
        ]
    )


def numbers_of(pairs: DataFrame, totals: Sequence[ByNumber]) -> DataFrame:
    """Merge the totals by number of stored pairs into a row for each `node`."""
    merged = (total.combine(F.col(total.name)).alias(total.name) for total in totals)
    return by_end(pairs, totals).groupBy("node").agg(*merged)


def rejects_of(counts: DataFrame) -> DataFrame:
    """Build the table `rejects` from a tally's `COUNTS`, with each row as often as it occurred."""
    copies = F.explode(F.sequence(F.lit(1).cast("long"), F.col("rows")))
    reason = F.get(F.array(*map(F.lit, OUTCOMES)), "outcome").alias("reason")
    rejected = counts.where(has_outcome(*REJECTED)).withColumn("copy", copies)
    return rejected.select("file", reason, "raw")


def names_of_files(log: ParsedLog, file_ids: Sequence[int], key: Key | None) -> dict[int, str]:
    """Return the path of each of these files. A tally has only hashes, which shuffle faster."""
    files = log.rows.select("file").where(F.xxhash64("file").isin(list(file_ids))).distinct()
    path, _ = file_and_text_for_output(F.col("file"), F.lit(""), key)
    return {row[0]: row[1] for row in files.select(F.xxhash64("file"), path).collect()}


def file_and_text_for_output(uri: Column, raw: Column, key: Key | None) -> tuple[Column, Column]:
    """Return a row's path and text for the output, with numbers masked if pseudonyms are on."""
    file = uri_to_path(uri)
    if not key:
        return file, raw
    plain = F.regexp_replace(file, r"[\p{Nd}&&[^0-9]]", "0")  # the digits of other scripts
    return replace_patterns(plain, number_masks()), mask_row_text(raw)


def numbered_outcome() -> Column:
    """Return the position in `OUTCOMES` of a parsed row's `outcome`."""
    position = F.find_in_set(F.col("outcome"), F.lit(",".join(OUTCOMES))) - 1
    return F.when(F.col("outcome") == ACCEPTED, OUTCOMES.index(ACCEPTED)).otherwise(position)


def _narrowed(rows: DataFrame, wanted: set[str]) -> DataFrame:
    """Select what is shuffled. Only rejected rows, and ids that are no numbers, keep any text."""
    return with_pair(rows).select(
        *PAIR_KEYS,
        "is_forward",
        numbered_outcome().alias("outcome"),
        "unread",
        *sorted(wanted),
        F.xxhash64("file").alias("file_id"),
        F.when(F.col("raw").isNotNull(), F.col("file")).alias("file"),
        "raw",
    )


def _counts(rows: DataFrame, key: Key | None) -> DataFrame:
    checksum = F.hash(*PAIR_CODES, "is_forward", "start", "duration")
    counts = rows.groupBy("file_id", *COUNT_KEYS, "file", "raw").agg(
        F.count("*").alias("rows"), F.sum(checksum).alias("checksum"), *habit_sums()
    )
    file, raw = file_and_text_for_output(F.col("file"), F.col("raw"), key)
    raw = F.when(has_outcome(NEW_WORD), F.col("raw")).otherwise(raw)  # It stops the run.
    return counts.withColumns({"file": file, "raw": raw, "kind": F.lit(COUNTS)})


def _sums_by_pair(
    engine: Engine, rows: DataFrame, log: ParsedLog, totals: Sequence[Total]
) -> DataFrame:
    """Aggregate each pair's rows, and in the same step count its repeats by `COUNT_KEYS`."""
    is_repeat = has_outcome(DUPLICATE)
    if log.repeats.in_parts:  # A later part is counted as a repeat, and also adds to its pair.
        both = F.array(F.lit(True), F.lit(False))
        is_repeat = F.explode(F.when(has_outcome(CONTINUED), both).otherwise(F.array(is_repeat)))
    rows = rows.withColumn("is_repeat", is_repeat)
    repeat_keys = {f"repeat_{name}": F.when(F.col("is_repeat"), F.col(name)) for name in COUNT_KEYS}
    is_call = has_outcome(ACCEPTED)
    aggregates = {
        "rows": F.count("*"),
        "accepted": F.sum(is_call.cast("long")),
        "calls": F.sum(is_call.cast("long") * times(F.col("calls"))),
        "calls_forward": F.sum(
            (is_call & F.col("is_forward")).cast("long") * times(F.col("calls"))
        ),
    }
    for total in totals:
        aggregates |= total.aggregates()
    groups = engine.group_many(rows.withColumns(repeat_keys), [*PAIR_KEYS, *repeat_keys])
    sums = groups.agg(*(column.alias(name) for name, column in aggregates.items()))
    sums = sums.withColumnsRenamed({f"repeat_{name}": name for name in COUNT_KEYS})
    kind = F.when(F.col("outcome").isNotNull(), REPEATS).when(F.col("calls") > 0, EDGES)
    columns = {total.name: F.col(total.name) / MILLION for total in AMOUNTS} | {
        "kind": kind.otherwise(OTHER_PAIRS),
        "spellings": spellings_of(id_of("src"), id_of("dst")),
    }
    if LISTED_WEIGHT in totals:  # An edge listed once in each direction is one edge of that weight.
        columns["listed_weight"] = F.greatest("weight_forward", "weight_backward")
    return sums.withColumns(columns)


def _without_erased(
    engine: Engine, sums: DataFrame, erased: Erased, key: Key | None, region: str | None
) -> DataFrame:
    """Take the ids from each pair with an erased one, and give it the kind `ERASED`."""
    forms = {f"{end}_form": matching_form(id_of(end)) for end in ("src", "dst")}
    for end in ("src", "dst") if region else ():
        forms |= {
            f"{end}_national_{n}": form
            for n, form in enumerate(national_forms(id_of(end), str(region)))
        }
    if key:  # If only a pseudonym was given to `erase`, it is that of the id as the log spells it.
        forms |= {f"{end}_as_spelled": id_of(end) for end in ("src", "dst")}
    sums = sums.withColumns(forms)
    sums = pseudonymise(engine, sums, key, *forms) if key else sums
    sums = with_erased_flag(sums, erased, *map(F.col, forms))
    is_erased, kind = F.col(IS_ERASED), F.col("kind")
    changed = {name: F.when(~is_erased, F.col(name)) for name in PAIR_KEYS}
    changed["kind"] = F.when(is_erased & (kind != REPEATS), ERASED).otherwise(kind)
    return sums.withColumns(changed).drop(IS_ERASED, *forms)


def _with_pseudonyms(engine: Engine, sums: DataFrame, key: Key) -> DataFrame:
    """Replace each pair's ids by pseudonyms, and turn it round where those sort the other way."""
    texts = {f"{end}_text": id_of(end) for end in ("src", "dst")}
    codes = dict.fromkeys(PAIR_CODES, F.lit(0).cast("long"))
    sums = pseudonymise(engine, sums.withColumns(texts | codes), key, *texts)
    turned = {"calls_forward": F.col("calls") - F.col("calls_forward")}
    names = [name.removesuffix("_backward") for name in sums.columns if name.endswith("_backward")]
    for one, other in [tuple(texts), *((f"{n}_forward", f"{n}_backward") for n in names)]:
        turned |= {one: F.col(other), other: F.col(one)}
    is_turned = F.col("src_text") > F.col("dst_text")
    return sums.withColumns(
        {name: F.when(is_turned, other).otherwise(F.col(name)) for name, other in turned.items()}
    )
