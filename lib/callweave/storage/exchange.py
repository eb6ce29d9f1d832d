"""Change what a run folder holds, so that a kill at any moment leaves one whole run to go back to.

A new run is exchanged for the old: the old one moves to `_earlier/`, the new tables move up from
`_work/`, and the manifest comes last. If that is interrupted, it is undone.

An erasure replaces single files. They are written to `_erasing/`, then the list of their places,
and only then are they moved. If that is interrupted after the list was written, it is completed.

Whoever claims a folder calls `settle` first, which does either.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from callweave.errors import InputError
from callweave.storage.claim import Claim
from callweave.storage.files import Files
from callweave.storage.registry import TABLES
from callweave.storage.run_format import MANIFEST, REPORT, Manifest

INTERNAL = list(dict.fromkeys(table.folder for table in TABLES.values() if not table.is_public))
CONTENTS = [*dict.fromkeys(table.folder for table in TABLES.values()), REPORT]
WORK, BACKUP, REPLACEMENTS = "_work", "_earlier", "_erasing"
# A file that is written in BACKUP once the old run is wholly there. It names the work folder that
# the incoming tables are moved from.
INCOMING = "incoming.json"
PLACES = "places.json"


def exchange(files: Files, root: str, work: str, manifest: Manifest) -> None:
    """Move a finished run's tables, report and manifest from `work` to the top of its folder."""
    files.write_json(f"{work}/{MANIFEST}", manifest)
    try:
        _move(files, [MANIFEST, *CONTENTS], root, f"{root}/{BACKUP}")
        files.write_json(f"{root}/{BACKUP}/{INCOMING}", work.removeprefix(f"{root}/"))
        _move(files, [*manifest["tables"], *INTERNAL, REPORT, MANIFEST], work, root)
    except BaseException:
        with suppress(Exception):  # If this fails too, the next command settles the folder.
            settle(files, root)
        raise
    settle(files, root)


class Replacements:
    """New contents for some files of a run folder, which all take effect or none does."""

    def __init__(self, root: str) -> None:
        self._root, self.places = root, list[tuple[str | None, str]]()

    def draft_of(self, name: str) -> str:
        """Return where to write the new content of a file, given its path within the folder."""
        draft = str(len(self.places))
        self.places.append((draft, name))
        return f"{self._root}/{REPLACEMENTS}/{draft}"

    def remove(self, name: str) -> None:
        """Have a file or folder deleted."""
        self.places.append((None, name))


@contextmanager
def replacing_files(files: Files, root: str) -> Iterator[Replacements]:
    """Collect replacements in a `with` block, and carry them out in that order when it ends."""
    try:
        replacements = Replacements(root)
        yield replacements
        files.write_json(f"{root}/{REPLACEMENTS}/{PLACES}", replacements.places)
    finally:
        _finish_replacing(files, root)


def settle(files: Files, root: str) -> None:
    """Complete or undo an interrupted change to a claimed folder. This is safe to repeat."""
    _finish_replacing(files, root)
    backup = f"{root}/{BACKUP}"
    if not files.exists(backup):
        return
    if files.exists(f"{root}/{MANIFEST}"):
        files.delete(f"{root}/{WORK}")
    else:
        if incoming := files.read_json(f"{backup}/{INCOMING}"):
            _move(files, CONTENTS, root, f"{root}/{incoming}")
            files.delete(f"{backup}/{INCOMING}")
        _move(files, [*CONTENTS, MANIFEST], backup, root)
    files.delete(backup)


def is_unsettled(names: Sequence[str]) -> bool:
    """Tell from a run folder's entries whether a change to it is under way or was interrupted."""
    return BACKUP in names or REPLACEMENTS in names


def has_lost_its_manifest(files: Files, folder: str) -> bool:
    """Tell whether a run folder without a readable manifest was once finished."""
    names = files.names(folder)
    return not is_unsettled(names) and bool({MANIFEST, *CONTENTS} & set(names))


def tidy(files: Files, root: str, *, discard_work: bool = False) -> None:
    """Settle a run folder and delete what a killed command left there, if that can be done now.

    Those leftovers hold phone numbers. A folder that is in use or read-only is left as it is.

    Args:
        discard_work: Whether to delete the work of an unfinished `--overwrite` too, which could
            otherwise resume.
    """
    with suppress(OSError, InputError):
        names = files.names(root)
        if is_unsettled(names) or (discard_work and {WORK, MANIFEST} <= set(names)):
            with Claim(files, root).held():
                settle(files, root)
                if discard_work and files.exists(f"{root}/{MANIFEST}"):
                    files.delete(f"{root}/{WORK}")


def _finish_replacing(files: Files, root: str) -> None:
    drafts = f"{root}/{REPLACEMENTS}"
    if not files.exists(drafts):
        return
    for draft, name in files.read_json(f"{drafts}/{PLACES}") or ():
        folder, _, last = f"{root}/{name}".rpartition("/")
        files.delete(f"{folder}/.{last}.crc")  # Hadoop's checksum of the old content
        if draft is None:
            files.delete(f"{root}/{name}")
        elif files.exists(f"{drafts}/{draft}"):
            files.move(f"{drafts}/{draft}", f"{root}/{name}")
    files.delete(drafts)


def _move(files: Files, names: list[str], source: str, target: str) -> None:
    """Move, in the given order, those of the named entries that exist in the source folder."""
    present = files.names(source)
    for name in names:
        if name in present:
            files.move(f"{source}/{name}", f"{target}/{name}")
