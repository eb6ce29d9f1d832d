"""The run folders under a path, be it one run or a series: list them, tidy them, check them."""

from typing import NamedTuple

from callweave.errors import InputError, explain_os_errors
from callweave.results.run import UNREACHABLE_REMEDY, Run, open_run, reach
from callweave.storage.exchange import has_lost_its_manifest, tidy
from callweave.storage.files import Files
from callweave.storage.inventory import check_tables, faults_of, remedy_for, stored_tables
from callweave.storage.paths import display_path
from callweave.storage.run_format import MANIFEST, MARKER, Manifest, period_folders, read_manifest


class Verdict(NamedTuple):
    """What a check of one run folder found.

    Attributes:
        manifest: Its manifest, or None if the run is unfinished or has lost it.
        faults: A sentence for each damaged file, and then the remedy. Empty if there is none.
    """

    folder: str
    manifest: Manifest | None
    faults: list[str]


def run_folders(files: Files, path: str) -> list[str]:
    """Return the folders of a series' periods, or the path itself if it is a run.

    Raises:
        InputError: The path is neither.
    """
    with explain_os_errors(display_path(path), UNREACHABLE_REMEDY):
        if files.exists(f"{path}/{MARKER}") or read_manifest(files, path):
            return [path]
        if periods := period_folders(files, path):
            return periods
    raise InputError(f"{display_path(path)} holds no run and no series. Check the path.")


def open_tidied(folder: str, *whole_tables: str) -> Run:
    """Open a run for a command, after removing what a killed command left in it or its series.

    Those of `whole_tables` that it has are checked by their checksums, however little is read.
    """
    files, path = reach(folder)
    with explain_os_errors(path, UNREACHABLE_REMEDY):
        run_folders = period_folders(files, path)
        if not run_folders and files.exists(f"{path}/{MARKER}"):
            run_folders = [path]
        for run_folder in run_folders:
            tidy(files, run_folder)
    run = open_run(folder)
    check_tables(files, str(run.folder), run.manifest, [t for t in whole_tables if t in run])
    return run


def verify(files: Files, folder: str) -> Verdict:
    """Read every table of a run folder, and compare it with the manifest."""
    with explain_os_errors(display_path(folder), UNREACHABLE_REMEDY):
        if not (manifest := read_manifest(files, folder)):
            lost = [
                f"{display_path(folder)}/{MANIFEST} is missing or damaged.",
                "Restore it, or make that run again.",
            ]
            return Verdict(folder, None, lost if has_lost_its_manifest(files, folder) else [])
    faults = [
        fault
        for table in stored_tables(manifest)
        for fault in faults_of(files, folder, manifest, table)
    ]
    faults += [remedy_for(files, folder, manifest)] if faults else []
    return Verdict(folder, manifest, faults)
