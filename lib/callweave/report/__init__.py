"""Build `report.html`, one page that opens offline, from a run's manifest and its small tables.

Each section has a module here that gathers its data, and a template and a script of the same name
in `page/`. `side` does the same for the commands other than the main job. Nothing here starts an
engine or changes a run. Start with `render`, and then `source`, which holds the privacy rules.
"""

from typing import Any

from callweave.report import blocks, circles, communities, lineage, overview, side, spokes, suspects
from callweave.report.pages import render_page
from callweave.report.source import Read, Source
from callweave.storage.run_format import MIN_GROUP_SIZE, Manifest

MAX_PAGE_BYTES = 4_500_000  # the size of page above which its lists are shortened
LIST_SCALES = (1, 0.5, 0.2, 0.05, 0.01)  # factors for the lists' lengths, tried until the page fits
# The function that gathers each optional section's data. A section appears if the run has the
# table of its name.
SECTIONS = {
    "communities": communities.section_data,
    "circles": circles.section_data,
    "spokes": spokes.section_data,
    "blocks": blocks.section_data,
    "suspects": suspects.section_data,
    "lineage": lineage.section_data,
    "successors": suspects.successors_data,
}
WITHOUT_SCRIPT = ("suspects", "successors")  # the sections that have no chart


def render(manifest: Manifest, read: Read, *, show_ids: bool) -> str:
    """Return the HTML report of a finished run, or of a side job such as `describe`.

    The same run gives the same page. If a run's page is too large, it is rendered again with
    shorter lists.

    Args:
        read: A function that reads one of the run's tables.
        show_ids: Whether to show subscribers' ids, and leave numbers in other text unmasked.
    """
    if manifest["job"] != "run":
        findings = side.findings_of(manifest)
        charts = side.charts_of(manifest, read)
        return render_page(
            "side.html", script_names=["side"], manifest=manifest, findings=findings, data=charts
        )
    for scale in LIST_SCALES:
        page = _render_run_page(Source(manifest, read, show_ids, scale))
        if len(page.encode()) <= MAX_PAGE_BYTES:
            break
    return page


def _render_run_page(run: Source) -> str:
    """Render the main job's page, with a section for each kind of result that the run has."""
    data: dict[str, Any] = {name: gather(run) for name, gather in SECTIONS.items() if run.has(name)}
    return render_page(
        "run_page.html",
        script_names=["overview", *(name for name in data if name not in WITHOUT_SCRIPT)],
        manifest=run.manifest,
        metrics=run.manifest["metrics"],
        overview=overview.section_data(run),
        data=data | overview.chart_data(run),
        show_ids=run.show_ids,
        hidden_up_to=MIN_GROUP_SIZE - 1,
    )
