"""Replace numbers by their HMAC-SHA-256 (RFC 2104), with built-in expressions."""

import hashlib

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.ingest.fields import text_table
from callweave.ingest.key import HEX_DIGITS, Key

BLOCK_BYTES = 64  # of SHA-256


def hidden(rows: DataFrame, key: Key, *columns: str, where: Column | None = None) -> DataFrame:
    """The key is joined in as data: a literal would show in every plan and event log."""
    block = key.secret if len(key.secret) <= BLOCK_BYTES else hashlib.sha256(key.secret).digest()
    pads = bytes(byte ^ pad for pad in (0x36, 0x5C) for byte in block.ljust(BLOCK_BYTES, b"\0"))
    secret = text_table(rows.sparkSession, [pads.hex()]).select(F.unhex("raw").alias("pads"))

    def digest(pad: int, message: Column) -> Column:
        padded = F.substring("pads", 1 + pad * BLOCK_BYTES, BLOCK_BYTES)
        return F.sha2(F.concat(padded, message), 256)

    def pseudonym(column: str) -> Column:
        inner = F.unhex(digest(0, F.col(column).cast("binary")))
        outer = F.substring(digest(1, inner), 1, HEX_DIGITS)
        return outer if where is None else F.when(where, outer).otherwise(F.col(column))

    keyed = rows.crossJoin(F.broadcast(secret))
    return keyed.withColumns({column: pseudonym(column) for column in columns}).drop("pads")


def shape_only(row: Column) -> Column:
    """Every digit and letter masked, since a party may be a name."""
    return F.regexp_replace(F.regexp_replace(row, r"\p{N}", "#"), r"\p{L}", "x")
