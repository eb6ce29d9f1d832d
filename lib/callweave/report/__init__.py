"""`report.html`: one page that opens offline, made from a run's manifest and its small tables."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from callweave.report import blocks, circles, communities, lineage, overview, side, spokes
from callweave.report.source import SMALLEST_SHOWN, Read, Source
from callweave.storage.run_format import Manifest

MOST_BYTES = 4_500_000
SHARES = (1, 0.5, 0.2, 0.05, 0.01)  # of the usual length of each list, until the page fits
SECTIONS = {
    "communities": communities.describe,
    "circles": circles.describe,
    "spokes": spokes.describe,
    "blocks": blocks.describe,
    "lineage": lineage.describe,
}


def render(manifest: Manifest, read: Read, *, show_ids: bool) -> str:
    """The same run gives the same page."""
    if manifest["job"] != "run":
        findings, charts = side.findings_of(manifest), side.charts_of(manifest, read)
        return _filled("side.html", ["side"], manifest=manifest, findings=findings, data=charts)
    for share in SHARES:
        page = _page(Source(manifest, read, show_ids, share))
        if len(page.encode()) <= MOST_BYTES:
            break
    return page


def _page(run: Source) -> str:
    data: dict[str, Any] = {name: of(run) for name, of in SECTIONS.items() if run.has(name)}
    return _filled(
        "run_page.html",
        ["overview", *data],
        manifest=run.manifest,
        metrics=run.manifest["metrics"],
        overview=overview.describe(run),
        data=data | overview.plotted(run),
        show_ids=run.show_ids,
        hidden_up_to=SMALLEST_SHOWN - 1,
    )


def _filled(template: str, script_names: list[str], **values: Any) -> str:
    own = "\n".join(_asset(f"page/{name}.js") for name in ["parts", *script_names])
    scripts = [_asset("echarts/echarts.min.js"), own]
    environment = Environment(
        loader=PackageLoader(__name__, "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,.0f}".format, "share": "{:.1%}".format}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(
        **values,
        style=_asset("page/style.css"),
        scripts=scripts,
        # The browser then runs these scripts and no others, whatever a user's text holds.
        script_hashes=[
            base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts
        ],
    )


def _asset(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")
