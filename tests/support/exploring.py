"""Start `callweave explore` as a user does, and drive its page."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener


@contextmanager
def explorer(folder, *flags):
    """Yield a running explorer's `address` and `process`. Afterwards it has its `output` too."""
    command = [sys.executable, "-m", "callweave", "explore", str(folder), "--no-browser", *flags]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            first = process.stdout.readline()
            address = re.search(r"http://\S+", first)
            assert address, first + process.stdout.read()
            yield (server := SimpleNamespace(address=address[0], process=process))
        finally:
            process.terminate()
        server.output = process.stdout.read()


def fetched(server, resource, **address):
    with build_opener(ProxyHandler({})).open(
        f"{server.address}{resource}?{urlencode(address)}"
    ) as answer:
        return answer.read()


def view(server, **address):
    """Return the JSON of a view."""
    return json.loads(fetched(server, "view", **address))


def settled(page):
    """Wait until the page shows the view that it last asked for."""
    page.evaluate("new Promise((done) => setTimeout(done, 20))")
    page.wait_for_selector("main[aria-busy=false]")
    return page


@contextmanager
def visited(browser, server, width=1400, **address):
    """Open a view. The test fails if the page logs anything, or asks another server."""
    page, problems = browser.new_page(viewport={"width": width, "height": 900}), []
    page.set_default_timeout(20_000)
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on(
        "request",
        lambda request: request.url.startswith(server.address) or problems.append(request.url),
    )
    page.goto(f"{server.address}#{urlencode(address)}")
    yield settled(page)
    page.close()
    assert problems == []


def search(page, first, second=""):
    page.fill("#first", first)
    page.fill("#second", second)
    page.keyboard.press("Enter")
    return settled(page)
