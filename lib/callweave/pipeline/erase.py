"""Erase subscribers from a run or a series, and keep them out of the runs that follow.

Everything is searched first, so that a refusal changes nothing. Then the list of erased ids is
stored, and only then are files rewritten. However early an erasure is killed, the same command
completes it.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache

from callweave.errors import InputError, explain_os_errors
from callweave.ingest.erased import FOLDER, Erased, matching_form
from callweave.report import render
from callweave.results.erasing import Hit, Search
from callweave.results.run import Run
from callweave.results.series import run_folders, verify
from callweave.results.spellings import (
    PSEUDONYM,
    groupings,
    key_of_run,
    same_subscriber,
    with_any_country_code,
)
from callweave.settings.tree import Settings
from callweave.storage import inventory
from callweave.storage.claim import PREFIX, Claim
from callweave.storage.exchange import BACKUP, CONTENTS, REPLACEMENTS, WORK, replacing_files, settle
from callweave.storage.files import Files
from callweave.storage.paths import base_name, display_path
from callweave.storage.registry import LOOKUP
from callweave.storage.run_format import MANIFEST, MARKER, PERIOD_FOLDER, REPORT, Manifest

OWN_ENTRIES = {*CONTENTS, MANIFEST, MARKER, FOLDER, WORK, BACKUP, REPLACEMENTS}
UNWRITABLE_REMEDY = "Run the same command where you may write to it."
SettingsOf = Callable[[Manifest], Settings]


@dataclass
class Erasure:
    """What an erasure removed, or in a dry run would remove.

    Attributes:
        erased: The ids that were searched for: those of earlier erasures, and the new ones.
        has_lost_its_list: Whether some of the earlier ones are no longer on any list.
        absent: The numbers that were in no table.
        rows: For each run folder, the number of rows by table.
        leftovers: The unfinished work and outdated indexes, which are deleted whole.
        unsearched: Entries of the folders that callweave did not write.
        published_in: The schemas to which the runs were published when they were made.
        faults: Sentences on the damaged runs, which were left as they are.
    """

    erased: Erased = field(default_factory=Erased)
    has_lost_its_list: bool = False
    absent: list[str] = field(default_factory=list)
    rows: dict[str, Counter[str]] = field(default_factory=dict)
    leftovers: list[str] = field(default_factory=list)
    unsearched: list[str] = field(default_factory=list)
    published_in: set[str] = field(default_factory=set)
    faults: list[str] = field(default_factory=list)


@contextmanager
def claimed(files: Files, path: str) -> Iterator[None]:
    """Lock a run or a series with all its periods, and settle any interrupted change in them."""
    folders = run_folders(files, path)
    parent = [path.rpartition("/")[0]] if PERIOD_FOLDER.fullmatch(base_name(path)) else []
    with ExitStack() as stack:
        with explain_os_errors(display_path(path), UNWRITABLE_REMEDY):
            for folder in dict.fromkeys([*parent, path, *folders]):
                stack.enter_context(Claim(files, folder).held())
            for folder in folders:
                settle(files, folder)
        yield


def erase(
    files: Files, path: str, numbers: Sequence[str], settings_of: SettingsOf, *, dry_run: bool
) -> Erasure:
    """Remove every row that holds one of these numbers from a run or a series.

    Args:
        path: The run folder, or the root of the series. Unless this is a dry run, it is `claimed`.
        numbers: The numbers in any spelling, or their pseudonyms.
        settings_of: Gives a run's settings from its manifest, for the region and the key.
        dry_run: Whether only to count.

    Raises:
        InputError: A key for pseudonyms is missing, or a national number needs its region.
    """
    folders, done = run_folders(files, path), Erasure()
    verdicts = [verify(files, folder) for folder in folders]
    runs = {verdict.folder: verdict.manifest for verdict in verdicts if verdict.manifest}
    if not runs:
        raise InputError(
            f"{display_path(path)} holds no finished run. Let it finish, or delete the folder."
        )
    readings = _Readings(runs, settings_of)
    # Without a region, a pseudonym is that of a number as the log spelled it.
    census = Search(files, Erased())
    for folder, manifest, faults in verdicts:
        if (
            manifest
            and manifest["key_id"]
            and not (faults or manifest["settings"]["numbers"]["region"])
        ):
            list(census.hits(folder, {"edges"} & set(manifest["tables"])))
    spellings = [readings.stored_ids(number, census.seen) for number in numbers]
    before = Erased.load(files, path, *folders)
    done.has_lost_its_list = len(before) < max(m.get("erased_hashes", 0) for m in runs.values())
    kept = before.with_ids(set().union(*spellings))
    # A run with pseudonyms may still have a number in a path. Its hash is not kept with them.
    done.erased = kept.with_ids(s for number in numbers for s in readings.spellings(number))
    search, hits = Search(files, done.erased), {}
    for folder, manifest, faults in verdicts:
        done.faults += faults
        if manifest and not faults:
            hits[folder] = list(search.hits(folder, inventory.stored_tables(manifest)))
            done.rows[folder] = Counter()
            for hit in hits[folder]:
                done.rows[folder][hit.table] += len(hit.rows)
        done.leftovers += _leftovers(files, folder, manifest)
    seen = set(map(matching_form, search.seen))
    absent = [n for n, ids in zip(numbers, spellings, strict=True) if not _any_in(ids, seen)]
    done.absent = absent
    readings.refuse_national_numbers(absent, seen)
    done.unsearched = [entry for f in {path, *folders} for entry in _strange_entries(files, f)]
    published = (run["settings"].get("publish", {}).get("to") for run in runs.values())
    done.published_in = set(filter(None, published))
    if dry_run:
        return done
    with explain_os_errors(display_path(path), UNWRITABLE_REMEDY):
        for folder in dict.fromkeys([path, *runs]):
            kept.store(files, folder)
        for leftover in done.leftovers:
            files.delete(leftover)
        for folder in hits:
            manifest = done.erased.masked_manifest(runs[folder]) | {"erased_hashes": len(kept)}
            _rewrite(files, Run(folder, manifest, files), runs[folder], search, hits[folder])
    return done


class _Readings:
    """The ways in which the runs of a series turned numbers into ids: by a region and a key."""

    def __init__(self, runs: dict[str, Manifest], settings_of: SettingsOf) -> None:
        settings = {folder: settings_of(manifest) for folder, manifest in runs.items()}
        # The latest run with each reading, which knows best where the key is.
        latest = {(settings[f].numbers.region, runs[f]["key_id"]): f for f in runs}
        self._readings = [(region, key_id, folder) for (region, key_id), folder in latest.items()]
        self._key = cache(lambda f: key_of_run(runs[f]["key_id"], settings[f], display_path(f)))

    def spellings(self, number: str) -> set[str]:
        """Return the ways to write a number in the runs' regions."""
        return set().union(*(same_subscriber(number, region) for region, _, _ in self._readings))

    def stored_ids(self, number: str, pseudonyms: set[str]) -> set[str]:
        """Return every id that stands for a number, including any of these in an odd spelling."""
        if PSEUDONYM.fullmatch(number):
            return {number}
        ids = set()
        for region, key_id, folder in self._readings:
            spellings = same_subscriber(number, region)
            if not key_id:
                ids |= spellings
                continue
            grouped = (text for s in spellings if pseudonyms for text in groupings(s))
            ids |= set(map(self._key(folder).pseudonym, spellings))
            ids |= pseudonyms.intersection(map(self._key(folder).pseudonym, grouped))
        return ids

    def refuse_national_numbers(self, absent: Sequence[str], seen: set[str]) -> None:
        """Raise `InputError` if a number that no table has is there with a country code."""
        for region, key_id, folder in self._readings:
            for number in () if region else absent:
                ids = with_any_country_code(number)
                if _any_in([self._key(folder).pseudonym(n) if key_id else n for n in ids], seen):
                    raise InputError(
                        f"A number that ends in {number[-2:]} is in {display_path(folder)} only "
                        "with a country code, so nothing was erased. Write it with its plus and "
                        "code, or name the country, as in --set numbers.region=ES."
                    )


def _any_in(ids: Sequence[str] | set[str], forms: set[str]) -> bool:
    return not forms.isdisjoint(map(matching_form, ids))


def _leftovers(files: Files, folder: str, manifest: Manifest | None) -> list[str]:
    """Return the entries that may hold ids and that nothing needs, such as unfinished work."""
    unneeded = {WORK, BACKUP}
    if manifest:  # The index of release 0.2.0 is among these: it is no longer read.
        unneeded |= {LOOKUP} - {name.split("/")[0] for name in inventory.stored_tables(manifest)}
    names = files.names(folder)
    return [f"{folder}/{n}" for n in names if n in unneeded or n.startswith(f".{REPORT}.")]


def _strange_entries(files: Files, folder: str) -> list[str]:
    return [
        display_path(f"{folder}/{name}")
        for name in files.names(folder)
        if not (name in OWN_ENTRIES or name.startswith((PREFIX, ".")))
        and not PERIOD_FOLDER.fullmatch(name)
    ]


def _rewrite(files: Files, run: Run, old: Manifest, search: Search, hits: list[Hit]) -> None:
    """Replace a run's files and its manifest in one step, and then write its report anew."""
    folder, manifest = str(run.folder), run.manifest
    if hits or manifest != old:
        tables = inventory.stored_tables(manifest)
        recorded = manifest.get("files") or inventory.take_inventory(files, folder, tables)
        manifest |= {"files": recorded, "metrics": dict(manifest["metrics"])}
        manifest.pop("first_ids", None)  # The same calls no longer give the same groups.
        manifest["metrics"].pop("lookup_index", None)
        with replacing_files(files, folder) as replacements:
            replacements.remove(REPORT)
            for hit in hits:
                draft = replacements.draft_of(hit.name)
                search.rewrite(hit, draft)
                entry = inventory.describe_file(files, *files.find(draft))
                recorded[hit.table][hit.name.removeprefix(f"{hit.table}/")] = entry
            for table in {hit.table for hit in hits} & inventory.METRIC_OF_TABLE.keys():
                if (metric := inventory.METRIC_OF_TABLE[table]) in manifest["metrics"]:
                    manifest["metrics"][metric] = sum(f["rows"] for f in recorded[table].values())
            files.write_json(replacements.draft_of(MANIFEST), manifest)
    if not files.exists(f"{folder}/{REPORT}"):
        page = render(manifest, run.read, show_ids=manifest["settings"]["report"]["ids"])
        with replacing_files(files, folder) as replacements:
            files.write(replacements.draft_of(REPORT), page.encode())
