"""The run folder: whether it may be written, where work is kept, and how a run is published.

Stages write under `_work/<identity>/`. Only when all have finished do the tables move up, and
the manifest is written last. An earlier run waits in `_earlier/` meanwhile, and is put back if the
exchange fails. A killed run therefore resumes, and loses nothing.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain

from callweave.engines.base import Engine
from callweave.engines.tables import Tables
from callweave.errors import InputError, explained
from callweave.pipeline.runner.claim import PREFIX, Claim
from callweave.pipeline.runner.workspace import WorkTables
from callweave.storage.paths import shown
from callweave.storage.run_format import (
    INTERNAL_TABLES,
    MANIFEST,
    REPORT,
    SIDE_TABLES,
    TABLES,
    Manifest,
    as_manifest,
)

CONTENTS = [*TABLES, *chain(*SIDE_TABLES.values()), *INTERNAL_TABLES, REPORT]
MARKER = "_callweave"
WORK = "_work"
EARLIER = "_earlier"
INCOMING = "incoming.json"  # in EARLIER, once all is moved there: where the new tables come from
UNWRITABLE = "Choose an --out that you can write to."


class RunFolder:
    def __init__(self, engine: Engine, path: str) -> None:
        self.engine, self._files = engine, engine.files
        with explained(path, UNWRITABLE):
            self.root = self._files.absolute(path)
            self._existed = self._files.exists(self.root)
            is_file = self._existed and not self._files.is_folder(self.root)
            self._found = [n for n in self._files.names(self.root) if not n.startswith(PREFIX)]
        self.claim = Claim(engine, self.root)
        self.finished = None if is_file else self._finished_run()
        self._is_abandoned = False
        if is_file or (self._found and MARKER not in self._found and not self.finished):
            raise InputError(
                f"{shown(self.root)} exists and is not a callweave run, so it will not be written "
                "over. Choose a new or empty folder for --out."
            )

    @property
    def is_mid_exchange(self) -> bool:
        return EARLIER in self._found

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out. `finished` is then as the last of them left it."""
        try:
            with ExitStack() as stack:
                with explained(shown(self.root), UNWRITABLE):
                    stack.enter_context(self.claim.held())
                self._settle_exchange()
                self.finished = self._finished_run()
                yield
        finally:
            if self._is_abandoned and not self._existed and not self._files.names(self.root):
                self._files.delete(self.root)

    def begin(self, identity: str) -> WorkTables:
        """The work folder of this run. That of any other unfinished run is stale, and goes."""
        if MARKER not in self._found:
            self._files.write(f"{self.root}/{MARKER}", b"This folder is a callweave run.\n")
        for name in self._files.names(f"{self.root}/{WORK}"):
            if name != identity:
                self._files.delete(f"{self.root}/{WORK}/{name}")
        return WorkTables(self.engine, f"{self.root}/{WORK}/{identity}")

    def publish(self, work: Tables, manifest: Manifest) -> None:
        self.claim.check()
        self._files.write_json(work.path(MANIFEST), manifest)
        try:
            self._move([MANIFEST, *CONTENTS], self.root, f"{self.root}/{EARLIER}")
            incoming = work.root.removeprefix(f"{self.root}/")
            self._files.write_json(f"{self.root}/{EARLIER}/{INCOMING}", incoming)
            self._move(
                [*manifest["tables"], *INTERNAL_TABLES, REPORT, MANIFEST], work.root, self.root
            )
        except BaseException:
            with suppress(Exception):  # or else the next run does it
                self._settle_exchange()
            raise
        self._settle_exchange()

    def abandon(self) -> None:
        """Leave the place as it was found."""
        self._files.delete(f"{self.root}/{WORK}")
        if MARKER not in self._found:
            self._files.delete(f"{self.root}/{MARKER}")
        self._is_abandoned = True

    def _settle_exchange(self) -> None:
        """Tidy up after an exchange of tables, or undo one that did not end. Safe to repeat."""
        earlier = f"{self.root}/{EARLIER}"
        incoming = self._files.read_json(f"{earlier}/{INCOMING}")
        if self._files.exists(f"{self.root}/{MANIFEST}"):
            if incoming:
                self._files.delete(f"{self.root}/{WORK}")
        elif self._files.exists(earlier):
            if incoming:
                self._move(CONTENTS, self.root, f"{self.root}/{incoming}")
                self._files.delete(f"{earlier}/{INCOMING}")
            self._move([*CONTENTS, MANIFEST], earlier, self.root)
        self._files.delete(earlier)

    def _move(self, names: list[str], source: str, target: str) -> None:
        present = self._files.names(source)
        for name in names:
            if name in present:
                self._files.move(f"{source}/{name}", f"{target}/{name}")

    def _finished_run(self) -> Manifest | None:
        return as_manifest(self._files.read_json(f"{self.root}/{MANIFEST}"), shown(self.root))
