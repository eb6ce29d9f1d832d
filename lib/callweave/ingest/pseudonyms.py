"""Replace numbers by their HMAC-SHA-256 (RFC 2104) on the engine, with built-in expressions."""

import hashlib

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.ingest.equipment import HANDSET_BITS, HANDSET_MASK
from callweave.ingest.key import HEX_DIGITS, Key

BLOCK_BYTES = 64  # the block size of SHA-256
PADS = {"inner_pad": 0x36, "outer_pad": 0x5C}  # ipad and opad in RFC 2104


def pseudonymise(engine: Engine, rows: DataFrame, key: Key, *columns: str) -> DataFrame:
    """Replace the values of some columns by their pseudonyms, as `Key.pseudonym` computes them.

    The key is joined in as data, because a literal would show in every query plan and event log.

    Args:
        rows: Any DataFrame.
        *columns: The names of the text columns to replace.

    Returns:
        The rows, with the same columns.
    """
    block = key.secret if len(key.secret) <= BLOCK_BYTES else hashlib.sha256(key.secret).digest()
    padded = block.ljust(BLOCK_BYTES, b"\0")
    pads = " ".join(bytes(byte ^ pad for byte in padded).hex() for pad in PADS.values())
    secret = engine.texts_table([pads]).select(
        *(F.unhex(F.split("raw", " ")[at]).alias(name) for at, name in enumerate(PADS))
    )

    def digest(pad: str, message: Column) -> Column:
        return F.sha2(F.concat(F.col(pad), message), 256)

    def pseudonym(column: str) -> Column:
        inner = F.unhex(digest("inner_pad", F.col(column).cast("binary")))
        return F.substring(digest("outer_pad", inner), 1, HEX_DIGITS)

    keyed = rows.crossJoin(F.broadcast(secret))
    return keyed.withColumns({column: pseudonym(column) for column in columns}).drop(*PADS)


def hide_handsets(engine: Engine, rows: DataFrame, key: Key, columns: list[str]) -> DataFrame:
    """Replace the handset's code in the lowest bits of these columns by bits of its pseudonym.

    A plain hash hides nothing: a model of phone has a million serial numbers, which can be tried.
    """
    if not columns:
        return rows
    codes = {name: F.col(name).bitwiseAND(HANDSET_MASK) for name in columns}
    texts = {f"{n}_text": F.concat(F.lit("handset "), codes[n].cast("string")) for n in columns}
    rows = pseudonymise(engine, rows.withColumns(texts), key, *texts)
    digits = {name: F.substring(f"{name}_text", 1, HANDSET_BITS // 4) for name in columns}
    hidden = {n: F.col(n) - codes[n] + F.conv(digits[n], 16, 10).cast("long") for n in columns}
    return rows.withColumns(hidden).drop(*texts)


def mask_row_text(row: Column) -> Column:
    """Replace every digit of a row's text by `#` and every letter by `x`, on the engine.

    Letters are masked too because a caller or callee may be given by name.
    """
    return F.regexp_replace(F.regexp_replace(row, r"\p{N}", "#"), r"\p{L}", "x")
