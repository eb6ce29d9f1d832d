"""Match names against a glob in Hadoop's syntax, so that a glob means the same on every engine."""

import re
from fnmatch import fnmatchcase

INNERMOST_BRACES = re.compile(r"(?<!\\)\{([^{}]*)\}")


def expand_braces(pattern: str) -> list[str]:
    """Expand the `{a,b}` alternatives of a glob into a list of globs without braces.

    >>> expand_braces("month=2026-{01,02}/*")
    ['month=2026-01/*', 'month=2026-02/*']
    """
    found = INNERMOST_BRACES.search(pattern)
    if not found:
        return [pattern]
    before, after = pattern[: found.start()], pattern[found.end() :]
    return [path for part in found[1].split(",") for path in expand_braces(before + part + after)]


def has_wildcard(part: str) -> bool:
    """Return whether a glob has a wildcard or an escape, and so cannot be used as a plain path."""
    return any(sign in part for sign in "*?[\\")


def matches(name: str, part: str) -> bool:
    r"""Return whether a file's name matches one part of a Hadoop glob, between two slashes.

    >>> matches("b.csv", "[^a].*"), matches("log[1].csv", r"log\[1\].*"), matches("b", "[!b]")
    (True, True, False)
    """

    def for_fnmatch(found: re.Match[str]) -> str:
        """Translate Hadoop's `[^` or backslash escape into the syntax of `fnmatch`."""
        escaped = found[1]
        if escaped is None:
            return "[!"
        return f"[{escaped}]" if escaped in "*?[" else escaped

    return fnmatchcase(name, re.sub(r"\\(.)|\[\^", for_fnmatch, part))
