import re

import pytest

from callweave.storage.run_format import SIDE_TABLES, TABLES
from tests.support import reference
from tests.support.project import PROJECT


def test_the_reference_of_settings_is_what_make_docs_writes():
    assert reference.PAGE.read_text() == reference.page()


def test_every_table_is_described():
    page = (PROJECT / "docs" / "run-folder.md").read_text()
    assert [table for table in TABLES if f"| `{table}` |" not in page] == []


@pytest.mark.parametrize("command", SIDE_TABLES)
def test_every_other_command_has_a_page_that_describes_its_tables(command):
    page = (PROJECT / "docs" / f"{command}.md").read_text()
    assert [table for table in SIDE_TABLES[command] if f"`{table}`" not in page] == []


def test_links_between_pages_lead_somewhere():
    pages = [PROJECT / "README.md", *(PROJECT / "docs").glob("*.md")]
    links = [p.parent / to for p in pages for to in re.findall(r"\]\(([^)#]+)", p.read_text())]
    assert links
    assert [link for link in links if not (link.exists() or "https:" in link.parts)] == []


def test_links_to_headings_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
        return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}

    pages = [PROJECT / "README.md", *(PROJECT / "docs").glob("*.md")]
    links = [
        (page.parent / to if to else page, anchor)
        for page in pages
        for to, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)\)", page.read_text())
    ]
    assert links
    assert [(page.name, anchor) for page, anchor in links if anchor not in anchors(page)] == []
