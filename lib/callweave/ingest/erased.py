"""The list of erased ids, kept as salted hashes, and the search for them in ids and in text.

A run or a series keeps the list in `_erased/`. The list can tell whether an id is on it, and cannot
be read back. This module does not import pyspark; `erased_ids` makes the same test on the engine.
"""

import hashlib
import json
import re
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any

from callweave.errors import InputError, explain_os_errors
from callweave.ingest.detect.spelling import rewritten
from callweave.ingest.key import MIN_NUMBER_DIGITS
from callweave.ingest.numbers import PUNCTUATION
from callweave.storage.files import Files
from callweave.storage.paths import display_path
from callweave.storage.run_format import Manifest, with_paths_masked

FOLDER = "_erased"
HEX_DIGITS = 24  # of a hash
# A phone number that is not yet in its matching form, and the rewrites that put it in that form.
DECORATED_NUMBER = r"^(?:tel:)?\(?\+?(?:[ ()./\u00a0-]*\d){7,}[ ().]*$"
BARE_NUMBER = r"^\+?[1-9]\d*$"
TO_MATCHING_FORM = [PUNCTUATION, (r"^00([1-9]\d{6})", "+$1"), (r"^0+([1-9]\d{6})", "$1")]
MAX_WORDS_OF_A_NAME, MIN_ID_WITHIN_A_NAME = 12, 5  # A shorter id would match by chance.
DIGIT_RUN = re.compile(r"\d(?:[\W_]{0,3}\d){6,}")
FIELD = re.compile(r"""[^,;|\t"'<>:=/{}\[\]]+""")


def matching_form(stored_id: str) -> str:
    """Drop a phone number's punctuation and leading zeros, and write 00 as +. Keep any other id.

    >>> [matching_form(n) for n in ("0034 600-111-222", "(020) 7946 0000", "007", "ana")]
    ['+34600111222', '2079460000', '007', 'ana']
    """
    is_bare = re.match(BARE_NUMBER, stored_id, re.ASCII)
    if is_bare or not re.match(DECORATED_NUMBER, stored_id, re.ASCII):
        return stored_id
    return rewritten(stored_id, TO_MATCHING_FORM)


@dataclass(frozen=True)
class Erased:
    """A set of erased ids. It is false if it is empty, and `|` gives the union of two.

    Attributes:
        hashes: The hashes of the ids' matching forms, by their salt. There are several salts only
            where lists from different folders have met.
        lengths: The numbers of digits that the phone numbers have, which speed up a search in text.
    """

    hashes: Mapping[str, frozenset[str]] = field(default_factory=dict)
    lengths: frozenset[int] = frozenset()

    @classmethod
    def load(cls, files: Files, *folders: str) -> "Erased":
        """Return the union of the lists in these folders.

        A damaged copy is passed over, since another may be whole. `check_covers` notices a loss.
        """
        union, loaded = cls(), set[str]()
        for place in (f"{folder}/{FOLDER}" for folder in folders):
            with explain_os_errors(display_path(place), "Check your access to it."):
                for name in set(filter(_is_list, files.names(place))) - loaded:
                    data = files.read(f"{place}/{name}")
                    if _name_of(data) == name:
                        content = json.loads(data)
                        hashes = {salt: frozenset(of) for salt, of in content["hashes"].items()}
                        union |= cls(hashes, frozenset(content["lengths"]))
                        loaded.add(name)
        return union

    def store(self, files: Files, folder: str) -> None:
        """Keep this list in a folder, in place of earlier ones, which it must include."""
        if not self:
            return
        place, data = f"{folder}/{FOLDER}", self._as_json()
        earlier, name = files.names(place), _name_of(data)
        if name not in earlier or files.read(f"{place}/{name}") != data:
            files.write(f"{place}/draft", data)
            files.move(f"{place}/draft", f"{place}/{name}")
        for other in set(earlier) - {name}:
            files.delete(f"{place}/{other}")

    @property
    def name(self) -> str:
        """The name of its file, which is a checksum of the content."""
        return _name_of(self._as_json())

    def __len__(self) -> int:
        return sum(map(len, self.hashes.values()))

    def __or__(self, other: "Erased") -> "Erased":
        none, salts = frozenset[str](), self.hashes.keys() | other.hashes.keys()
        hashes = {s: self.hashes.get(s, none) | other.hashes.get(s, none) for s in salts}
        return Erased(hashes, self.lengths | other.lengths)

    def __contains__(self, stored_id: str) -> bool:
        return self._has_form(matching_form(stored_id))

    def with_ids(self, ids: Iterable[str]) -> "Erased":
        """Return the list with these ids added."""
        salt = min(self.hashes, default=secrets.token_hex(16))
        forms = {form for form in map(matching_form, ids) if not self._has_form(form)}
        lengths = {len(form) for form in forms if form.isdigit() and len(form) >= MIN_NUMBER_DIGITS}
        added = Erased({salt: frozenset(_hash(salt, form) for form in forms)}, frozenset(lengths))
        return self | added if forms else self

    def check_covers(self, manifest: Manifest, folder: str) -> None:
        """Raise `InputError` if the list is shorter than a run's manifest says."""
        if len(self) < manifest.get("erased_hashes", 0):
            raise InputError(
                f"{display_path(folder)}/{FOLDER} has lost the list of erased numbers, or it is "
                "damaged. Restore it, or erase those numbers again. Otherwise they would return."
            )

    def is_newer_than(self, manifest: Manifest) -> bool:
        """Tell whether the list has ids that were never erased from a run."""
        return len(self) > manifest.get("erased_hashes", 0)

    def occurs_in(self, row: str) -> bool:
        """Tell whether a row of the input, or a path, holds an erased id."""
        fields = (text.strip() for text in FIELD.findall(row))
        pieces = (piece for text in fields for piece in (text, *text.split()))
        return self.masked(row) != row or any(piece in self for piece in pieces)

    def is_value(self, value: str) -> bool:
        """Tell whether an attribute's value holds an erased id. A short one matches by chance."""
        return (len(value) >= MIN_NUMBER_DIGITS and value in self) or self.masked(value) != value

    def masked(self, text: str) -> str:
        """Replace by `#` the erased numbers in a text, and the files that are named by an id."""
        text = DIGIT_RUN.sub(lambda run: "#" if self._holds_number(run[0]) else run[0], text)
        return re.sub(r"(?<=/)[^/]+", lambda name: self._masked_name(name[0]), text)

    def masked_manifest(self, manifest: Manifest) -> Manifest:
        """Return a manifest without the erased ids in its paths, settings and messages."""

        def masked(value: Any) -> Any:
            if isinstance(value, dict):  # A period's dates are no numbers, whatever their digits.
                return {k: v if k == "period" else masked(v) for k, v in value.items()}
            if isinstance(value, list):
                return list(map(masked, value))
            return self.masked(value) if isinstance(value, str) else value

        manifest, quality = with_paths_masked(manifest, self.masked), manifest["quality"]
        sentences = {k: masked(quality[k]) for k in ("assumed", "duplicate_files") if k in quality}
        changed = {key: masked(manifest[key]) for key in ("settings", "warnings")}
        return manifest | changed | {"quality": quality | sentences}

    def _masked_name(self, name: str) -> str:
        """Mask an id that is a file's name without its endings, or some words of it."""
        words = list(re.finditer(r"[^\s._,-]+", name))[:MAX_WORDS_OF_A_NAME]
        for first, last in combinations_with_replacement(words, 2):
            part, rest = name[first.start() : last.end()], name[last.end() :]
            is_whole = not first.start() and rest[:1] in ("", ".")
            if (is_whole or len(part) >= MIN_ID_WITHIN_A_NAME) and part in self:
                return name[: first.start()] + "#" + self._masked_name(rest)
        return name

    def _has_form(self, form: str) -> bool:
        return any(_hash(salt, form) in hashes for salt, hashes in self.hashes.items())

    def _holds_number(self, run: str) -> bool:
        digits = "".join(str(int(digit)) for digit in re.findall(r"\d", run))
        starts = ((at, size) for size in self.lengths for at in range(len(digits) - size + 1))
        return any(self._has_form(digits[at : at + size]) for at, size in starts)

    def _as_json(self) -> bytes:
        hashes = {salt: sorted(self.hashes[salt]) for salt in sorted(self.hashes)}
        return json.dumps({"lengths": sorted(self.lengths), "hashes": hashes}).encode()


def _hash(salt: str, form: str) -> str:
    return hashlib.sha256((salt + form).encode(errors="replace")).hexdigest()[:HEX_DIGITS]


def _name_of(data: bytes) -> str:
    return f"{hashlib.sha256(data).hexdigest()[:16]}.json"


def _is_list(name: str) -> bool:
    return re.fullmatch(r"[0-9a-f]{16}\.json", name) is not None
