"""MkDocs hooks that put the project's top-level pages on the site, so that each is written once.

Links are written to work in a checkout. On the site, `docs/` is the root and the README is the
home page, so links that enter or leave `docs/` are rewritten.
"""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

PROJECT = Path(__file__).parents[2]
FROM_THE_PROJECT = (
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "examples/churn.ipynb",
    "lib/callweave/ingest/detect/formats.toml",
)


def on_files(files: Files, config: Any) -> Files:
    """Add the files outside `docs/` that the manual links to."""
    for name in FROM_THE_PROJECT:
        files.append(File.generated(config, name, abs_src_path=str(PROJECT / name)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point a page's links at the places that their targets have on the site."""
    if page.file.src_uri in FROM_THE_PROJECT:
        return markdown.replace("](docs/", "](")
    outside = "|".join(map(re.escape, FROM_THE_PROJECT))
    return re.sub(rf"\.\./({outside})", r"\1", markdown)
