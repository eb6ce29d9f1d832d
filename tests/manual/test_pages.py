"""The manual's reference agrees with the code, and its links work in a checkout."""

import re

import pytest

import callweave
from docs.tools import reference
from tests.support.project import MANUAL, PROJECT

PAGES = [*PROJECT.glob("*.md"), *MANUAL.rglob("*.md")]


@pytest.mark.parametrize("name", ["settings", "commands"])
def test_a_generated_page_is_what_make_reference_writes(name):
    assert reference.path_of(name).read_text() == reference.page(name)


def test_every_dependency_has_a_licence_listed():
    page = reference.path_of("licences").read_text()
    assert re.findall(r"(?m)^\| ([a-z][\w-]+) \| \w.* \|$", page) == reference.dependencies()


def test_every_public_python_name_is_in_the_reference():
    page = reference.path_of("api").read_text()
    assert sorted(re.findall(r"(?m)^::: callweave\.(\w+)$", page)) == sorted(callweave.__all__)


def test_links_between_pages_lead_somewhere_in_a_checkout():
    links = [p.parent / to for p in PAGES for to in re.findall(r"\]\(([^)#]+)", p.read_text())]
    assert links
    assert [link for link in links if not (link.exists() or "https:" in link.parts)] == []


def test_links_to_headings_lead_somewhere_in_a_checkout():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
        return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}

    links = [
        (page.parent / to if to else page, anchor)
        for page in PAGES
        for to, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)\)", page.read_text())
    ]
    assert links
    assert [(page.name, anchor) for page, anchor in links if anchor not in anchors(page)] == []


def test_pages_that_the_code_and_the_configuration_name_exist():
    files = [
        *PROJECT.glob("lib/**/*.py"),
        *PROJECT.glob("lib/**/*.toml"),
        *PROJECT.glob("conf/*.*"),
    ]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named
    assert [page for page in named if not (PROJECT / page).exists()] == []
