"""Take the README's picture of the report, from a run on a generated country: `make figures`."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from docs.tools.figures import FIGURES
from tests.support.browser import chromium

COMMANDS = (
    "generate calls --nodes 100000 --out country",
    "run country/calls --attributes country/truth --out run",
)


def photograph(report: Path, picture: Path) -> None:
    """Save what a browser shows of the report's communities, once their charts are drawn."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1220, "height": 1450})
        page.goto(f"{report.as_uri()}#communities")
        page.wait_for_selector("#communities [aria-busy=false]")
        page.wait_for_timeout(2000)  # The charts grow into place.
        page.screenshot(path=picture)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        for command in COMMANDS:
            subprocess.run(
                [sys.executable, "-m", "callweave", *command.split()], cwd=folder, check=True
            )
        photograph(Path(folder, "run", "report.html"), FIGURES / "report.png")
