"""Execute a job's plan in a run folder, reusing a finished run or resuming an interrupted one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any

from callweave import __version__
from callweave.engines.tables import Tables
from callweave.errors import DamagedRunError, DiskFullError, InputError
from callweave.ingest.erased import Erased
from callweave.linalg.threads import using_threads
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings, build_manifest, fingerprint
from callweave.pipeline.runner.resuming import Announce, MetricsTest, run_stages
from callweave.pipeline.runner.stage import Stage
from callweave.pipeline.runner.workspace import Workspace
from callweave.report import render
from callweave.results.erasing import Search
from callweave.settings.tree import Settings
from callweave.storage.exchange import replacing_files, tidy
from callweave.storage.inventory import check_tables, stored_tables, take_inventory
from callweave.storage.paths import display_path
from callweave.storage.run_format import REPORT, Manifest

# The second lacks its first letter, so that it matches both "Quota" and "quota".
FULL_DISK_MESSAGES = ("No space left on device", "uota exceeded")


@dataclass(frozen=True)
class Plan:
    """Everything that the runner needs to execute a job.

    Attributes:
        inputs: The name of the `job` and a description of what it reads, in enough detail to detect
            a change. It goes into the fingerprint and the manifest.
        stages: The stages to run. The runner orders them by their tables.
        workspace: Builds the object that is passed to each stage, given the working tables.
        metrics_are_valid: Tells from the metrics of stored results whether they can be reused under
            the settings that the fingerprint leaves out, such as the memory budget.
        first_ids: The first unused id of each kind of group.
        id_source_identity: Identifies the run whose group ids are kept. A change in it discards
            unfinished work, but does not invalidate a finished run.
        notes: Further warnings for the manifest.
        erased: The ids that the stages leave out.
        rows: About how many rows the job works on, for which the engine is tuned.
    """

    settings: Settings
    inputs: dict[str, Any]
    stages: Sequence[Stage]
    workspace: Callable[[Tables], Workspace]
    metrics_are_valid: MetricsTest
    first_ids: dict[str, int] = field(default_factory=dict)
    id_source_identity: Any = None
    notes: Sequence[str] = ()
    erased: Erased = field(default_factory=Erased)
    rows: int = 10_000_000

    def would_give(self, manifest: Manifest) -> bool:
        """Tell whether a finished run had this plan's inputs and settings."""
        is_same = manifest.get("fingerprint") == fingerprint(self.settings, self.inputs)
        return is_same and self.metrics_are_valid(manifest["metrics"])


def execute_plan(
    plan: Plan, folder: RunFolder, announce: Announce, *, overwrite: bool
) -> tuple[Manifest, bool]:
    """Run a plan's stages, write the report and manifest, and put the results in the run folder.

    If the folder already holds this same run, finished and undamaged, nothing is done.

    Args:
        plan: The stages, with their settings and inputs.
        folder: The run folder, which is locked while the stages run.
        announce: Shows each stage while it runs.
        overwrite: Whether a different or damaged run in the folder may be replaced.

    Returns:
        The manifest, and whether this call computed the run (False if it was already finished).

    Raises:
        InputError: The folder is in use, it holds a different run and `overwrite` is false, or a
            stage refuses the input.
        DiskFullError: There was no room for a table.
    """
    files = folder.engine.files
    if not folder.is_unsettled and (existing := _reusable_run(folder, plan, overwrite)):
        tidy(files, folder.root, discard_work=True)
        return existing, False
    with _explaining_full_disk(folder), folder.claimed():
        # Look again, since another run may have finished before we got the lock.
        if existing := _reusable_run(folder, plan, overwrite):
            return existing, False
        # If another period has used more ids since an interrupted attempt, that attempt's stages
        # are stale, as they are if it had other working tables. So both go into the folder's name.
        ids = [plan.first_ids, plan.id_source_identity]
        tables = [s.writes for s in plan.stages]
        erased = plan.erased | Erased.load(files, folder.root)
        identity = plan.inputs | {"ids": ids, "tables": tables, "erased": erased.name}
        work = folder.begin(fingerprint(plan.settings, identity))
        finished = _run_plan_stages(folder, plan, work, announce)
        manifest = build_manifest(
            plan.settings, plan.inputs, finished, plan.first_ids, work.engine.name
        )
        manifest["warnings"] += _notes_for(manifest, folder.finished, plan)
        if plan.id_source_identity == plan.inputs.get("previous"):
            manifest["first_ids"] = plan.first_ids  # With these, a repair gives the same ids.
        manifest = _without_erased(work, manifest, erased, are_ids_gone=erased == plan.erased)
        erased.store(files, folder.root)
        manifest["files"] = take_inventory(files, work.root, stored_tables(manifest))
        page = render(manifest, work.to_driver, show_ids=plan.settings.report.ids)
        files.write(work.path(REPORT), page.encode())
        folder.publish(work, manifest)
    return manifest, True


def _reusable_run(folder: RunFolder, plan: Plan, overwrite: bool) -> Manifest | None:
    """Return the manifest of the folder's finished run if the plan would reproduce it, else None.

    Raise InputError if the folder holds a different or damaged run and `overwrite` is false.
    """
    manifest = folder.finished
    if manifest and plan.would_give(manifest):
        try:
            check_tables(folder.engine.files, folder.root, manifest, stored_tables(manifest))
            return manifest
        except DamagedRunError:
            if not overwrite:
                raise
    if manifest and not overwrite:
        version = manifest["callweave_version"]
        origin = "other inputs or settings" if version == __version__ else f"callweave {version}"
        raise InputError(
            f"{display_path(folder.root)} holds a finished run of {origin}. "
            "Choose another --out, or replace it with --overwrite."
        )
    return None


def _notes_for(manifest: Manifest, replaced: Manifest | None, plan: Plan) -> list[str]:
    """Return the plan's notes. A repair that gives the same run again adds none to the old ones."""
    if replaced and all(replaced[key] == manifest[key] for key in ("fingerprint", "next_ids")):
        return [note for note in plan.notes if note in replaced["warnings"]]
    return list(plan.notes)


def _without_erased(
    work: Tables, manifest: Manifest, erased: Erased, *, are_ids_gone: bool
) -> Manifest:
    """Remove erased ids from a new run's texts, and from its ids unless the stages did that."""
    if not erased:
        return manifest
    search = Search(work.files, erased, only_texts=are_ids_gone)
    with replacing_files(work.files, work.root) as replacements:
        for hit in search.hits(work.root, stored_tables(manifest)):
            search.rewrite(hit, replacements.draft_of(hit.name))
    return erased.masked_manifest(manifest) | {"erased_hashes": len(erased)}


def _run_plan_stages(
    folder: RunFolder, plan: Plan, work: Tables, announce: Announce
) -> dict[str, Findings]:
    """Run the plan's early checks and then its stages, and return each stage's findings by name.

    If the input is refused before any stage has finished, the folder is left as it was found.
    """

    def check_claim_and_announce(
        title: str, number: int, total: int
    ) -> AbstractContextManager[Any]:
        """Announce a stage, unless another run has taken the folder over in the meantime."""
        folder.claim.check()
        return announce(title, number, total)

    run, finished = plan.workspace(work), dict[str, Findings]()
    try:
        folder.check_movable()
        work.engine.check_shared(folder.root)
        with work.engine.sized_for(plan.rows), using_threads(plan.settings.driver.threads):
            run.check()
            stages = run_stages(run, plan.stages, check_claim_and_announce, plan.metrics_are_valid)
            for name, findings in stages:
                finished[name] = findings
    except InputError:
        folder.claim.check()
        if not finished:  # The input was refused before any stage ended: nothing can resume.
            folder.abandon()
        raise
    return finished


@contextmanager
def _explaining_full_disk(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not any(sign in str(error) for sign in FULL_DISK_MESSAGES):
            raise
        raise DiskFullError(
            f"The disk of {display_path(folder.root)} or of the engine's temporary files is full. "
            "Make room, and run the same command to resume. An earlier run there is untouched."
        ) from None
