import json
import re
from pathlib import Path

from callweave.settings.tree import Section, Settings
from callweave.storage.run_format import TABLES

PROJECT = Path(__file__).parents[1]


def setting_rows(section=Settings, prefix=""):
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section):
            yield from setting_rows(type(field.default), f"{name}.")
        else:
            default = "unset" if field.default is None else f"`{json.dumps(field.default)}`"
            yield f"| `{prefix}{name}` | {default} | {field.description} |"


def test_the_reference_lists_every_setting_as_the_code_describes_it():
    page = (PROJECT / "docs" / "settings.md").read_text()
    assert re.findall(r"(?m)^\| `.*", page) == list(setting_rows())


def test_every_table_is_described():
    page = (PROJECT / "docs" / "run-folder.md").read_text()
    assert [table for table in TABLES if f"| `{table}` |" not in page] == []


def test_links_between_pages_lead_somewhere():
    pages = [PROJECT / "README.md", *(PROJECT / "docs").glob("*.md")]
    links = [p.parent / to for p in pages for to in re.findall(r"\]\(([^)#]+)", p.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []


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
