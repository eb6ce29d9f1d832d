"""The run folder: whether it may be written, where work is kept, and how results are put in place.

Stages write under `_work/<identity>/`. When all have finished, the tables are exchanged: any
finished run in the folder moves to `_earlier/`, the new tables move up, and the manifest comes
last. If the exchange fails, the old run is put back. A killed run therefore resumes, and loses
nothing.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from callweave.engines.base import Engine
from callweave.engines.tables import Tables
from callweave.errors import InputError, explain_os_errors
from callweave.pipeline.runner.claim import PREFIX, Claim
from callweave.storage.paths import display_path
from callweave.storage.registry import TABLES
from callweave.storage.run_format import MANIFEST, REPORT, Manifest, as_manifest

INTERNAL = list(dict.fromkeys(table.folder for table in TABLES.values() if not table.is_public))
CONTENTS = [*dict.fromkeys(table.folder for table in TABLES.values()), REPORT]
MARKER = "_callweave"
WORK = "_work"
BACKUP = "_earlier"
# A file that is written in BACKUP once the old run is wholly there. It names the work folder that
# the incoming tables are moved from.
INCOMING = "incoming.json"
UNWRITABLE_REMEDY = "Choose an --out that you can write to."


class RunFolder:
    """The output folder of a job. It must be absent, empty, or one that callweave has written.

    Attributes:
        engine: The engine whose file system holds the folder.
        root: The folder's absolute path.
        claim: This run's lock on the folder.
        finished: The manifest of the finished run in the folder, or None.
    """

    def __init__(self, engine: Engine, path: str) -> None:
        self.engine, self._files = engine, engine.files
        with explain_os_errors(path, UNWRITABLE_REMEDY):
            self.root = self._files.absolute(path)
            self._existed = self._files.exists(self.root)
            is_file = self._existed and not self._files.is_folder(self.root)
            self._initial_names = [
                n for n in self._files.names(self.root) if not n.startswith(PREFIX)
            ]
        self.claim = Claim(engine, self.root)
        self.finished = None if is_file else self._finished_run()
        self._is_abandoned = False
        # Content with neither our marker file nor a manifest belongs to someone else.
        if is_file or (
            self._initial_names and MARKER not in self._initial_names and not self.finished
        ):
            raise InputError(
                f"{display_path(self.root)} exists and is not a callweave run, so it will not be "
                "written over. Choose a new or empty folder for --out."
            )

    @property
    def is_mid_exchange(self) -> bool:
        """Whether a run was part-way through swapping its tables in when the folder was opened."""
        return BACKUP in self._initial_names

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock the folder against other runs for the duration of a `with` block.

        On entry, an interrupted exchange of tables is completed or rolled back, and `finished` is
        read again, since another run may have ended in the meantime.

        Raises:
            InputError: The folder is in use or cannot be written to.
        """
        try:
            with ExitStack() as stack:
                with explain_os_errors(display_path(self.root), UNWRITABLE_REMEDY):
                    stack.enter_context(self.claim.held())
                self._clean_up_or_roll_back()
                self.finished = self._finished_run()
                yield
        finally:
            if self._is_abandoned and not self._existed and not self._files.names(self.root):
                self._files.delete(self.root)

    def begin(self, identity: str) -> Tables:
        """Mark the folder as a run, and return the store for the tables that its stages write.

        `identity` is a hash of the run's inputs and settings, and names its work folder. Tables
        from an interrupted attempt with the same identity are kept, so that it can resume. The work
        of any other unfinished run is stale, and is deleted.
        """
        if MARKER not in self._initial_names:
            self._files.write(f"{self.root}/{MARKER}", b"This folder is a callweave run.\n")
        for name in self._files.names(f"{self.root}/{WORK}"):
            if name != identity:
                self._files.delete(f"{self.root}/{WORK}/{name}")
        return Tables(self.engine, f"{self.root}/{WORK}/{identity}")

    def publish(self, work: Tables, manifest: Manifest) -> None:
        """Move the finished tables, report and manifest from `work` to the top of the run folder.

        The run that they replace is set aside first, and is restored if a step fails. The manifest
        moves last, so a folder that has one is always complete.
        """
        self.claim.check()
        self._files.write_json(work.path(MANIFEST), manifest)
        try:
            self._move([MANIFEST, *CONTENTS], self.root, f"{self.root}/{BACKUP}")
            incoming = work.root.removeprefix(f"{self.root}/")
            self._files.write_json(f"{self.root}/{BACKUP}/{INCOMING}", incoming)
            self._move([*manifest["tables"], *INTERNAL, REPORT, MANIFEST], work.root, self.root)
        except BaseException:
            with suppress(Exception):  # If this fails too, the next run rolls back.
                self._clean_up_or_roll_back()
            raise
        self._clean_up_or_roll_back()

    def abandon(self) -> None:
        """Delete the work in progress, and leave the folder as it was before this run began."""
        self._files.delete(f"{self.root}/{WORK}")
        if MARKER not in self._initial_names:
            self._files.delete(f"{self.root}/{MARKER}")
        self._is_abandoned = True

    def _clean_up_or_roll_back(self) -> None:
        """Leave one whole run in the folder after an exchange of old tables for new ones.

        If a manifest is in place, what the exchange left over is deleted. Otherwise it was
        interrupted: the new tables return to their work folder, and the old run is restored. This
        is safe to repeat.
        """
        backup = f"{self.root}/{BACKUP}"
        # The work folder of the new tables. It is recorded only once the old run is wholly aside.
        incoming = self._files.read_json(f"{backup}/{INCOMING}")
        if self._files.exists(f"{self.root}/{MANIFEST}"):
            if incoming:
                self._files.delete(f"{self.root}/{WORK}")
        elif self._files.exists(backup):
            if incoming:
                self._move(CONTENTS, self.root, f"{self.root}/{incoming}")
                self._files.delete(f"{backup}/{INCOMING}")
            self._move([*CONTENTS, MANIFEST], backup, self.root)
        self._files.delete(backup)

    def _move(self, names: list[str], source: str, target: str) -> None:
        """Move, in the given order, those of the named entries that exist in the source folder."""
        present = self._files.names(source)
        for name in names:
            if name in present:
                self._files.move(f"{source}/{name}", f"{target}/{name}")

    def _finished_run(self) -> Manifest | None:
        """Read the folder's manifest, or return None if it holds no finished run."""
        return as_manifest(
            self._files.read_json(f"{self.root}/{MANIFEST}"), display_path(self.root)
        )
