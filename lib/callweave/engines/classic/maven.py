"""Fetch a jar from Maven Central, or from the mirror that Maven's settings name.

Spark's own resolver, Ivy, needs a JVM, and does not read the mirrors and logins in Maven's
`settings.xml`. Nor do the Python libraries jgo and maven-artifact.
"""

import base64
import hashlib
import os
import re
import tempfile
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import Request, urlopen
from xml.etree import ElementTree

from callweave.errors import InputError

CENTRAL = "https://repo.maven.apache.org/maven2"
TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Artifact:
    """The Maven coordinates of a file. `kind` is its extension, such as "jar" or "pom"."""

    group: str
    name: str
    version: str
    kind: str = "jar"

    @property
    def filename(self) -> str:
        """The file's name, such as `hadoop-aws-3.4.1.jar`."""
        return f"{self.name}-{self.version}.{self.kind}"

    @property
    def path(self) -> str:
        """The file's path relative to the root of any Maven repository."""
        return f"{self.group.replace('.', '/')}/{self.name}/{self.version}/{self.filename}"


@dataclass(frozen=True)
class Repository:
    """A remote Maven repository, with an optional login as `user:password`."""

    url: str
    login: str | None = field(default=None, repr=False)

    def download(self, artifact: Artifact, target: Path) -> None:
        """Download an artifact, check its SHA-1, and save it atomically as `target`.

        Raises:
            OSError: The download failed or does not match its checksum. Nothing is saved.
        """
        jar = self._get(artifact.path)
        checksum = self._get(f"{artifact.path}.sha1").decode("ascii", "replace").strip().lower()
        if not checksum.startswith(hashlib.sha1(jar, usedforsecurity=False).hexdigest()):
            raise OSError("the download does not match its checksum")
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            partial = Path(folder, target.name)
            partial.write_bytes(jar)
            partial.replace(target)

    @property
    def host(self) -> str:
        """The repository's host name, for messages. The full URL may hold a password."""
        return urlsplit(self.url).hostname or self.url

    def _get(self, path: str) -> bytes:
        """Fetch a path within the repository, and raise OSError on any failure.

        The login is not passed on if the server redirects.
        """
        try:
            request = Request(f"{self.url.rstrip('/')}/{path}")
            if self.login:
                token = base64.b64encode(self.login.encode()).decode()
                request.add_unredirected_header("Authorization", f"Basic {token}")
            with urlopen(request, timeout=TIMEOUT_SECONDS) as response:
                return response.read()
        except (HTTPException, ValueError) as error:
            raise OSError(type(error).__name__) from None


def central_or_mirror() -> Repository:
    """Return the mirror of Maven Central that Maven's settings name, or else Central itself.

    The user's settings take priority over the installation's, as they do in Maven.
    """
    for path in _settings_files():
        if path.is_file() and (mirror := _mirror_in(path)):
            return mirror
    return Repository(CENTRAL)


def _settings_files() -> list[Path]:
    """Return the places where Maven's `settings.xml` may be, highest priority first."""
    homes = [os.environ.get(name) for name in ("MAVEN_HOME", "M2_HOME")]
    installed = [Path(home, "conf", "settings.xml") for home in homes if home]
    return [Path.home() / ".m2" / "settings.xml", *installed, Path("/etc/maven/settings.xml")]


def _mirror_in(path: Path) -> Repository | None:
    """Return the mirror of Maven Central in a `settings.xml`, with its login, or None."""
    try:
        settings = ElementTree.parse(path)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML ({error}). Correct Maven's settings.") from None
    mirrors = [m for m in settings.iterfind("{*}mirrors/{*}mirror") if _covers_central(m)]
    if not mirrors:
        return None
    # A mirror that names Central alone wins over patterns such as `*`, since False sorts first.
    mirror = min(mirrors, key=lambda m: _child_text(m, "mirrorOf") != "central")
    logins = [
        f"{_child_text(server, 'username')}:{_child_text(server, 'password')}"
        for server in settings.iterfind("{*}servers/{*}server")
        if _child_text(server, "id") == _child_text(mirror, "id")
        and _child_text(server, "username")
    ]
    return Repository(_child_text(mirror, "url"), logins[0] if logins else None)


def _covers_central(mirror: ElementTree.Element) -> bool:
    """Return whether the `mirrorOf` patterns of a `<mirror>` element include Maven Central."""
    patterns = {pattern.strip() for pattern in _child_text(mirror, "mirrorOf").split(",")}
    return "!central" not in patterns and bool(patterns & {"central", "*", "external:*"})


def _child_text(element: ElementTree.Element, child: str) -> str:
    """Return the text of a child element in Maven's settings, with `${env.NAME}` expanded."""
    text = element.findtext(f"{{*}}{child}", "").strip()
    return re.sub(r"\$\{env\.(\w+)\}", lambda match: os.environ.get(match[1], ""), text)
