"""Headless Chromium, as installed on this machine."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = os.environ.get("CALLWEAVE_CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@contextmanager
def opened(browser, path, width=1280):
    """Open an HTML file offline, wait for its charts, and yield the page.

    The test fails if the page makes a request, logs a message, opens a dialog or raises an error.
    """
    page, problems = browser.new_page(viewport={"width": width, "height": 900}, offline=True), []
    page.set_default_timeout(20_000)
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))
    page.goto(path.as_uri())
    page.evaluate("drawing")
    yield page
    page.close()
    assert problems == [], problems[0]


def tab_through(page):
    """Press Tab once for each control on the page, and check that each gets the focus in turn."""
    controls = page.evaluate("""() => {
        document.activeElement.blur();
        const kinds = "a[href], button, input, select, summary, [tabindex='0']";
        const all = document.querySelectorAll(kinds);
        window.controls = [...all].filter((one) => one.checkVisibility() && !one.disabled);
        window.reached = new Set();
        addEventListener("focusin", ({ target }) => reached.add(target));
        controls[0].focus();
        return controls.length;
    }""")
    for _ in range(controls + page.locator(".scrolled, aside").count()):  # Those may take a turn.
        page.keyboard.press("Tab")
    assert (
        page.evaluate("controls.filter((one) => !reached.has(one)).map((one) => one.outerHTML)")
        == []
    )
    return controls


def scroll_over_charts(page):
    """Check that the wheel and a swipe over each chart scroll the page, and count the charts."""
    touch = page.context.new_cdp_session(page)
    touch.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    page.evaluate("document.body.style.paddingBlock = '1000px'")
    charts = page.locator(".chart:visible").all()
    for chart in charts:
        chart.evaluate("chart => chart.scrollIntoView({block: 'center'})")
        box, before = chart.bounding_box(), page.evaluate("scrollY")
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y)
        page.mouse.wheel(0, 30)
        page.wait_for_function("before => scrollY >= before + 30", arg=before)
        for kind, lower in (
            ("touchStart", 0),
            ("touchMove", 30),
            ("touchMove", 70),
            ("touchEnd", 0),
        ):
            points = [] if kind == "touchEnd" else [{"x": x, "y": y - lower}]
            touch.send(
                "Input.dispatchTouchEvent",
                {"type": kind, "touchPoints": points, "timestamp": lower + 1},
            )
        page.wait_for_function("before => scrollY > before + 50", arg=before)
    return len(charts)
