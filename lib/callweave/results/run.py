"""Open a finished run folder, and read its tables as Arrow tables."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow.compute import Expression

from callweave.engines.places import files_at, on_default_file_system
from callweave.errors import InputError, explain_os_errors
from callweave.results.ids import stored_id
from callweave.results.network import ABSENT, Network
from callweave.results.paths import path_between
from callweave.settings.loading import flatten_keys, load_settings
from callweave.storage.arrow_files import ArrowFiles
from callweave.storage.exchange import has_lost_its_manifest
from callweave.storage.files import Files
from callweave.storage.inventory import check_tables, files_of_table
from callweave.storage.paths import File, normalize_location, scheme_of
from callweave.storage.registry import TABLES
from callweave.storage.run_format import MANIFEST, MARKER, Manifest, period_folders, read_manifest

MAX_BYTES_ALWAYS_SUMMED = 2**22
UNREACHABLE_REMEDY = "Check the path and your access to it."


class Run(Mapping[str, pa.Table]):
    """A finished run, as `open_run` returns it: a read-only mapping from names to Arrow tables.

    `run["communities"]` reads a whole table, `list(run)` names the tables, and `"lineage" in run`
    tests for one. A table is read from its files each time that it is asked for. An unknown name
    raises `KeyError`. To read part of a large table, use `read`.

    Attributes:
        folder: The run folder: a `Path` if it is on this machine, and otherwise its URI as text.
        manifest: The content of `manifest.json`, with the run's `settings`, `counts`, `metrics`
            and `warnings`, among other keys.

    Examples:
        >>> import tempfile, callweave, pyarrow as pa
        >>> calls = pa.table({"caller": ["ana", "ben"], "callee": ["ben", "ana"]})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = callweave.run(calls, folder, settings={"methods": ["spectral"]})
        ...     run = callweave.open_run(folder)
        ...     edges = run["edges"]
        >>> "communities" in run, "spokes" in run
        (True, False)
        >>> edges.select(["src", "dst", "calls"]).to_pylist()
        [{'src': 'ana', 'dst': 'ben', 'calls': 2}]
    """

    def __init__(self, folder: Path | str, manifest: Manifest, files: Files | None = None) -> None:
        self.folder = folder
        self.manifest = manifest
        self._files = files or ArrowFiles()

    def read(
        self, name: str, columns: list[str] | None = None, where: Expression | None = None
    ) -> pa.Table:
        """Read some columns and rows of a table.

        Only those columns are fetched, and only the row groups whose statistics allow a match.

        Args:
            name: The table, such as `assignments`.
            columns: The columns to read; by default, all.
            where: A `pyarrow.compute` expression that the rows must meet; by default, all rows.

        Returns:
            An Arrow table.

        Raises:
            InputError: The run has no such table or column, or the table's files are missing or
                damaged.

        Examples:
            >>> import tempfile, callweave, pyarrow as pa, pyarrow.compute as pc
            >>> calls = pa.table({"caller": ["ana", "ben", "ana"], "callee": ["ben", "ana", "eva"]})
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     _ = callweave.run(calls, folder, settings={"methods": ["spectral"]})
            ...     run = callweave.open_run(folder)
            ...     run.read("edges", ["src", "dst"], pc.field("calls") > 1).to_pylist()
            [{'src': 'ana', 'dst': 'ben'}]
        """
        return pa.concat_tables(self._read_files(name, columns, where), promote_options="default")

    def path(self, a: str, b: str) -> list[str] | None:
        """Find how two numbers are connected along `edges`, whichever way the calls went.

        A step costs 1 + 1 / calls, so well-used edges are preferred. The path goes through an
        excluded number, such as a service number, only if there is no other way. The first call of
        `path` or `around` loads the edges, which then stay in memory at about 25 bytes each.

        Args:
            a: A phone number in any usual spelling, or an id as the run stores it.
            b: Another.

        Returns:
            The stored ids from `a` to `b`, with both, or None if no path joins them.

        Raises:
            InputError: One of the numbers is not in the run.

        Examples:
            >>> import tempfile, callweave, pyarrow as pa
            >>> calls = pa.table({"caller": ["ana", "eva", "tom"], "callee": ["ben", "ben", "zoe"]})
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     _ = callweave.run(calls, folder, settings={"methods": ["spectral"]})
            ...     run = callweave.open_run(folder)
            ...     run.path("ana", "eva"), run.path("ana", "zoe"), len(run.around("ana", hops=2))
            (['ana', 'ben', 'eva'], None, 2)
        """
        ends = self._stored_id(a, "The first number"), self._stored_id(b, "The second number")
        return path_between(self._network, *ends)

    def around(self, a: str, hops: int = 2) -> pa.Table:
        """Return the edges among a number and all who are within some steps of it.

        Args:
            a: A phone number in any usual spelling, or an id as the run stores it.
            hops: The most steps along `edges`, whichever way the calls went. Service numbers count
                like any other, so two steps may reach all who called one.

        Returns:
            The rows of `edges` with both ends among those ids, in order of `src` and `dst`.

        Raises:
            InputError: The number is not in the run, or `hops` is not a whole number from 0.
        """
        if not isinstance(hops, Integral) or hops < 0:
            raise InputError(f"hops counts steps, so it must be 0, 1, 2 and so on, not {hops!r}.")
        subscriber, network = self._stored_id(a, "That number"), self._network
        (node,) = network.nodes_of([subscriber])
        nodes = [] if node == ABSENT else np.concatenate(network.within(node, hops))
        ids = network.ids.take(pa.array(nodes, pa.int32()))
        is_inside = pc.field("src").isin(ids) & pc.field("dst").isin(ids)
        return self.read("edges", where=is_inside).sort_by(
            [("src", "ascending"), ("dst", "ascending")]
        )

    @cached_property
    def _network(self) -> Network:
        return Network.of(self)

    def _stored_id(self, number: str, called: str) -> str:
        settings = load_settings(None, dict(flatten_keys(self.manifest["settings"])))
        return stored_id(self, str(number), settings, called)

    def _read_files(
        self, name: str, columns: list[str] | None, where: Expression | None = None
    ) -> Iterator[pa.Table]:
        """Do as `read`, a file at a time."""
        table = TABLES.get(name)
        # Internal tables, such as the lookup index, can be read though no manifest lists them.
        if name not in self and (not table or table.is_public):
            remedy = (
                f" For {name}, add {table.method} to --methods." if table and table.method else ""
            )
            raise InputError(
                f"{self.folder} has no table {name}. It has: {', '.join(self)}.{remedy}"
            )
        folder = str(self.folder)
        # A checksum needs the whole file, so a part of a large table is read without it.
        recorded = self.manifest.get("files", {}).get(name, {})
        is_small = sum(file["bytes"] for file in recorded.values()) <= MAX_BYTES_ALWAYS_SUMMED
        is_summed = bool(recorded) and (is_small or (columns is None and where is None))
        check_tables(self._files, folder, self.manifest, [name], thoroughly=is_summed)
        if not (files := files_of_table(self._files, folder, name)):
            raise InputError(f"{self.folder} has no table {name}.")
        for file in files.values():
            with explain_os_errors(f"{file.name} cannot be read", "See `callweave verify`."):
                rows = self._read_file(name, file, columns, where)
            yield rows

    def _read_file(
        self, name: str, file: File, columns: list[str] | None, where: Expression | None
    ) -> pa.Table:
        """Read the chosen columns and matching rows of one Parquet file."""
        with self._files.open(file) as stream:
            try:
                if columns and where is None:  # This is quicker, and needs less memory.
                    opened = pq.ParquetFile(stream, page_checksum_verification=True)
                    self._check_columns(name, columns, opened.schema_arrow.names)
                    return opened.read(columns)
                return pq.read_table(
                    stream, columns=columns, filters=where, page_checksum_verification=True
                )
            except pa.ArrowInvalid as error:
                # The cause is a missing column, or else damage, which may be to the schema too.
                with suppress(pa.ArrowInvalid):
                    self._check_columns(name, columns or [], pq.read_schema(stream).names)
                raise OSError(str(error).splitlines()[0]) from None

    def _check_columns(self, name: str, wanted: list[str], stored: list[str]) -> None:
        if lacking := [column for column in wanted if column not in stored]:
            is_newer = name in TABLES and lacking[0] in TABLES[name].columns
            cause = (
                f", as callweave {self.manifest['callweave_version']} wrote it" if is_newer else ""
            )
            raise InputError(
                f"{self.folder}: the table {name} has no column {lacking[0]}{cause}. "
                f"It has: {', '.join(stored)}."
            )

    def __getitem__(self, name: str) -> pa.Table:
        if name not in self:
            raise KeyError(name)
        return self.read(name)

    def __contains__(self, name: object) -> bool:
        return name in self.manifest["tables"]

    def __iter__(self) -> Iterator[str]:
        return iter(self.manifest["tables"])

    def __len__(self) -> int:
        return len(self.manifest["tables"])

    def __repr__(self) -> str:
        return f"<callweave run in {self.folder}: {', '.join(self)}>"


def reach(folder: str | PathLike[str]) -> tuple[Files, str]:
    """Return the file access for a folder that a user has named, and the folder's path."""
    path = on_default_file_system(normalize_location(folder))
    with explain_os_errors(path, UNREACHABLE_REMEDY):
        return files_at(path), path


def open_run(folder: str | PathLike[str]) -> Run:
    """Open a finished run to read its tables, without Spark.

    Args:
        folder: A run folder, or the root of a monthly refresh, which stands for its latest finished
            period. It may be anywhere that a run can write to. A local path or `s3://lake/runs`
            needs no Java. `hdfs:///runs` and the like are reached through Hadoop, which does.

    Returns:
        The run: a mapping from names to Arrow tables, with `folder`, `manifest`, `read`,
        `path` and `around`.

    Raises:
        InputError: The folder cannot be read, holds no finished run, or holds one in a newer format
            than this version of callweave reads.

    Examples:
        Two groups of six people, in each of which everyone calls everyone else:

        >>> import itertools, tempfile, callweave, pyarrow as pa
        >>> groups = "abcdef", "uvwxyz"
        >>> pairs = [pair for group in groups for pair in itertools.permutations(group, 2)]
        >>> calls = pa.table(list(zip(*pairs)), names=["caller", "callee"])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = callweave.run(calls, folder, settings={"methods": ["spectral"]})
        ...     run = callweave.open_run(folder)
        ...     sizes = run["communities"]["size"].to_pylist()
        >>> run.manifest["metrics"]["communities"], sizes
        (2, [6, 6])
    """
    files, given = reach(folder)
    with explain_os_errors(given, UNREACHABLE_REMEDY):
        candidates = (given, *reversed(period_folders(files, given)))
        # A period that has lost its manifest is not passed over for the one before it.
        run_folder = next(
            (
                path
                for path in candidates
                if files.exists(f"{path}/{MANIFEST}")
                or (files.exists(f"{path}/{MARKER}") and has_lost_its_manifest(files, path))
            ),
            None,
        )
        manifest = run_folder and read_manifest(files, run_folder)
    if not (run_folder and manifest):
        raise InputError(
            f"{run_folder or given} holds no finished run: it has no readable {MANIFEST}. "
            "Check the path, or let the run finish."
        )
    return Run(Path(run_folder) if scheme_of(run_folder) == "file" else run_folder, manifest, files)
