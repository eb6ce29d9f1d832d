"""File access for the embedded engine, which reaches only this machine's disks."""

from functools import cached_property

from callweave.engines.places import default_file_system
from callweave.errors import NeedsSparkError
from callweave.storage.arrow_files import ArrowFiles
from callweave.storage.paths import scheme_of


class LocalFiles(ArrowFiles):
    """File access that refuses remote paths, so that a job with one is handed over to Spark."""

    def absolute(self, path: str) -> str:
        """Return a local path as a `file:` URI.

        Raises:
            NeedsSparkError: The path is remote, by its scheme or by Hadoop's default file system.
        """
        if scheme_of(path) != "file":
            raise NeedsSparkError(f"The embedded engine does not reach {scheme_of(path)}: paths")
        if self._default_scheme != "file" and not path.startswith("file:"):
            raise NeedsSparkError(
                f"Hadoop's settings on this machine put a path on {self._default_scheme}, unless "
                "it begins with file:/"
            )
        return super().absolute(path)

    @cached_property
    def _default_scheme(self) -> str:
        """The scheme that Hadoop gives to bare paths. On an edge node, `/lake/calls` is on HDFS."""
        return scheme_of(default_file_system())
