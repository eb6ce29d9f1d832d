"""Read a table's files without the rows that its deletion vectors and delete files hide."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count

import numpy as np
from pyroaring import BitMap64
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.frames import stacked, with_small_table
from callweave.engines.portable.text import path_of
from callweave.ingest.detect import limits
from callweave.storage.lake.folders import reading_table
from callweave.storage.lake.snapshot import needs_connector
from callweave.storage.paths import File

WORDS_PER_TEXT = 5000
BYTES_PER_WORD = 64  # in the hash table of a join


def live_rows(
    engine: Engine, files: Sequence[File], container: str, names: Mapping[str, str]
) -> DataFrame:
    """As `Engine.read_columns`. Only the files that have deleted rows pay for a join."""
    deleted = dict(_deleted_words(files))
    scans = []
    if whole := [file for file in files if file not in deleted]:
        scans.append(engine.read_columns(whole, container, names))
    if deleted:
        rows = engine.read_columns(list(deleted), container, names, numbered=True)
        scans.append(_without(engine, rows, deleted).select("file", *names))
    return stacked(scans)


def _deleted_words(files: Sequence[File]) -> Iterator[tuple[File, np.ndarray]]:
    total = 0
    for file in files:
        if file.entry and file.entry.deleted_rows:
            with reading_table(file.entry.root):
                positions = file.entry.deleted_rows()
            if positions:
                yield file, (words := _as_words(positions))
                total += len(words)
            if total > limits.DELETED_WORDS:
                cause = f"over {limits.DELETED_WORDS:,} rows are deleted and not yet compacted away"
                raise needs_connector(file.entry.root, cause)


def _as_words(positions: BitMap64) -> np.ndarray:
    """The words of a bitmap that are not zero: for each, its index and its 64 bits."""
    rows = np.frombuffer(positions.to_array(), np.int64)
    indices, firsts = np.unique(rows >> 6, return_index=True)
    return np.column_stack([indices, np.bitwise_or.reduceat(1 << (rows & 63), firsts)])


def _without(engine: Engine, rows: DataFrame, deleted: Mapping[File, np.ndarray]) -> DataFrame:
    """Engines spell a URI's beginning differently, so a file is known by the end of its path."""

    def tail(file: File, depth: int) -> str:
        return "/".join(file.path.split("/")[-depth:])

    depth = next(n for n in count(1) if len({tail(file, n) for file in deleted}) == len(deleted))
    texts = [
        " ".join(f"{index}:{bits}" for index, bits in words[at : at + WORDS_PER_TEXT].tolist())
        + f"\t{tail(file, depth)}"
        for file, words in deleted.items()
        for at in range(0, len(words), WORDS_PER_TEXT)
    ]
    parts = F.split("raw", "\t", 2)
    listed = engine.texts_table(texts).select(
        F.xxhash64(parts[1]).alias("masked_file"), F.explode(F.split(parts[0], " ")).alias("word")
    )
    index, bits = (F.split("word", ":")[at].cast("long") for at in range(2))
    masks = listed.select("masked_file", index.alias("masked_word"), bits.alias("mask"))
    file = F.xxhash64(F.substring_index(path_of(F.col("file")), "/", -depth))
    on = (file == F.col("masked_file")) & (F.shiftright("position", 6) == F.col("masked_word"))
    size = BYTES_PER_WORD * sum(map(len, deleted.values()))
    is_large = 0 < engine.broadcast_limit < size
    joined = rows.join(masks, on, "left") if is_large else with_small_table(rows, masks, on)
    bit = F.expr("shiftright(coalesce(mask, 0L), cast(position % 64 as int)) & 1")
    return joined.where(bit == 0)
