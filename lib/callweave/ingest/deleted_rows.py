"""Read the files of a Delta or Iceberg table without the rows that the table has deleted.

Those formats leave a deleted row in its data file, and list its position in a deletion vector or
a delete file. The driver packs the positions into bitmaps of 64-bit words, and the engine joins
each row to the word that holds its bit.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count

import numpy as np
from pyroaring import BitMap64
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.frames import left_join, union_all
from callweave.engines.portable.text import uri_to_path
from callweave.ingest.containers import limits
from callweave.storage.lake.folders import explain_table_errors
from callweave.storage.lake.snapshot import connector_required_error
from callweave.storage.paths import File

WORDS_PER_TEXT = 5000  # bitmap words in each line of text that is sent to the engine
BYTES_PER_WORD = 64  # memory that one bitmap word takes in the hash table of a join


def live_rows(
    engine: Engine, files: Sequence[File], container: str, names: Mapping[str, str]
) -> DataFrame:
    """Read Parquet or ORC files as `Engine.read_columns` does, leaving out their deleted rows.

    Only the files that have deleted rows pay for a join.

    Args:
        files: Files with one schema.
        container: `parquet` or `orc`.
        names: Maps each column of the result to the files' name for it.

    Returns:
        A DataFrame with each row's URI as `file`, and the columns in `names`.

    Raises:
        InputError: The deleted rows are too many to list on the driver.
    """
    deleted = dict(_deleted_words(files))
    scans = []
    if intact := [file for file in files if file not in deleted]:
        scans.append(engine.read_columns(intact, container, names))
    if deleted:
        rows = engine.read_columns(list(deleted), container, names, numbered=True)
        scans.append(_drop_deleted_rows(engine, rows, deleted).select("file", *names))
    return union_all(scans)


def _deleted_words(files: Sequence[File]) -> Iterator[tuple[File, np.ndarray]]:
    """Yield each file that has deleted rows, with the non-zero words of its bitmap of those rows.

    The words are held on the driver, so an error is raised if their total exceeds a limit.
    """
    total = 0
    for file in files:
        if file.entry and file.entry.deleted_rows:
            with explain_table_errors(file.entry.root):
                positions = file.entry.deleted_rows()
            if positions:
                words = _as_words(positions)
                yield file, words
                total += len(words)
            if total > limits.DELETED_WORDS:
                cause = f"over {limits.DELETED_WORDS:,} rows are deleted and not yet compacted away"
                raise connector_required_error(file.entry.root, cause)


def _as_words(positions: BitMap64) -> np.ndarray:
    """Pack sorted row positions into a sparse bitmap of 64-bit words.

    The result has a row `(index, bits)` for each word that is not zero. Position p is bit
    `p % 64` of the word with index `p // 64`.
    """
    rows = np.frombuffer(positions.to_array(), np.int64)
    # The positions are sorted, so those of one word are adjacent. `unique` finds where each word's
    # positions begin, and `reduceat` combines their bits with OR.
    word_indices, word_starts = np.unique(rows >> 6, return_index=True)
    return np.column_stack([word_indices, np.bitwise_or.reduceat(1 << (rows & 63), word_starts)])


def _drop_deleted_rows(
    engine: Engine, rows: DataFrame, deleted: Mapping[File, np.ndarray]
) -> DataFrame:
    """Drop the rows whose bit is set in their file's bitmap of deleted rows.

    Engines write the beginning of a URI differently, so files are matched by the fewest trailing
    path components that tell them apart.

    Args:
        rows: Rows with their `file` and their `position` in it.
        deleted: For each file, an array with the index and the bits of each non-zero 64-bit word.

    Returns:
        The remaining rows, with the extra columns of the join.
    """

    def path_suffix(file: File, depth: int) -> str:
        return "/".join(file.path.split("/")[-depth:])

    depth = next(
        n for n in count(1) if len({path_suffix(file, n) for file in deleted}) == len(deleted)
    )
    # The bitmaps go to the engine as lines of text: "index:bits index:bits ...<tab>path".
    texts = [
        " ".join(f"{index}:{bits}" for index, bits in words[at : at + WORDS_PER_TEXT].tolist())
        + f"\t{path_suffix(file, depth)}"
        for file, words in deleted.items()
        for at in range(0, len(words), WORDS_PER_TEXT)
    ]
    parts = F.split("raw", "\t", 2)
    word_rows = engine.texts_table(texts).select(
        F.xxhash64(parts[1]).alias("masked_file"), F.explode(F.split(parts[0], " ")).alias("word")
    )
    index, bits = (F.split("word", ":")[at].cast("long") for at in range(2))
    masks = word_rows.select("masked_file", index.alias("masked_word"), bits.alias("mask"))
    file = F.xxhash64(F.substring_index(uri_to_path(F.col("file")), "/", -depth))
    on = (file == F.col("masked_file")) & (F.shiftright("position", 6) == F.col("masked_word"))
    join_bytes = BYTES_PER_WORD * sum(map(len, deleted.values()))
    is_large = 0 < engine.broadcast_limit < join_bytes
    joined = left_join(rows, masks if is_large else F.broadcast(masks), on)
    bit = F.expr("shiftright(coalesce(mask, 0L), cast(position % 64 as int)) & 1")
    return joined.where(bit == 0)
