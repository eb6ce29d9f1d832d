"""Render a template as one page, with the style and the scripts that all pages share."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

REPORT_PACKAGE = "callweave.report"


def render_page(
    template: str, script_names: list[str], package: str = REPORT_PACKAGE, **values: Any
) -> str:
    """Render a Jinja template as a self-contained page, with its style and scripts inlined.

    Args:
        script_names: The scripts to include after the shared ones, without their extension.
        package: The package whose folder `page` holds the template and those scripts.
        **values: The template's variables. `data` is also embedded as JSON for the scripts.
    """
    shared = [_asset(REPORT_PACKAGE, f"page/{name}.js") for name in ("parts", "roaming")]
    own = [_asset(package, f"page/{name}.js") for name in script_names]
    scripts = [_asset(REPORT_PACKAGE, "echarts/echarts.min.js"), "\n".join([*shared, *own])]
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(name, "page") for name in (package, REPORT_PACKAGE)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,.0f}".format, "share": "{:.1%}".format}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(
        **values,
        style=_asset(REPORT_PACKAGE, "page/style.css"),
        scripts=scripts,
        # The page's Content Security Policy allows only these scripts, so none can be injected
        # through a user's text.
        script_hashes=[
            base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts
        ],
    )


def _asset(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")
