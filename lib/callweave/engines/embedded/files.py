"""This machine's disks, which are all that the embedded engine reaches."""

from functools import cached_property

from callweave.engines.places import default_file_system
from callweave.errors import NeedsSparkError
from callweave.storage.arrow_files import ArrowFiles
from callweave.storage.paths import scheme_of


class LocalFiles(ArrowFiles):
    def absolute(self, path: str) -> str:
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
        """On a cluster's edge node, `/lake/calls` is a path on HDFS."""
        return scheme_of(default_file_system())
