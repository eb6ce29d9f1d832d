"""Serve the explorer's page and its views, on loopback and only to whoever knows the secret.

The secret is the first part of every path. No request names a file, and none is logged.
"""

import json
import secrets
import sys
import traceback
import webbrowser
from collections.abc import Callable, Iterable
from contextlib import suppress
from threading import Thread
from typing import Any

from waitress import create_server
from werkzeug import Request, Response

from callweave import __version__
from callweave.errors import InputError
from callweave.explorer import groups, numbers, picture
from callweave.explorer.months import Month, Months
from callweave.explorer.view import Address, View
from callweave.report.pages import render_page

MAX_WAIT_SECONDS = 1.5
LOOPBACK = "127.0.0.1"
# A tunnel may use another port, so only the name is checked. It is what a rebinding attack changes.
HOST_NAMES = (LOOPBACK, "localhost", "[::1]")
VIEWS: dict[str, Callable[[Month, Address], View]] = {
    "overview": groups.overview,
    "number": numbers.number,
    "path": numbers.path,
    "suspects": numbers.suspects,
    **dict.fromkeys(groups.KINDS, groups.group),
}
FILES = {
    "view.csv": (picture.as_csv, "text/csv"),
    "view.graphml": (picture.as_graphml, "application/graphml+xml"),
}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Server:
    """The explorer of a run or a series, which listens from the moment that it is made.

    Attributes:
        address: The page's address, with the secret.

    Raises:
        InputError: The port is taken.
    """

    def __init__(self, months: Months, port: int = 0) -> None:
        self._months, self._secret = months, secrets.token_urlsafe(24)
        try:
            self._server: Any = create_server(self._application, host=LOOPBACK, port=port, ident="")
        except OSError as error:
            raise InputError(
                f"The explorer cannot listen on port {port}: {error.strerror}. "
                "Name another with --port, or leave it out."
            ) from None
        self.address = f"http://{LOOPBACK}:{self._server.effective_port}/{self._secret}/"
        # Every view of numbers needs the edges. A very large run goes on loading behind the page.
        loader = Thread(target=self._load_latest, daemon=True)
        loader.start()
        loader.join(MAX_WAIT_SECONDS)

    def run(self, *, open_browser: bool) -> None:
        """Answer requests until the process is interrupted."""
        if open_browser:
            Thread(target=webbrowser.open, args=[self.address], daemon=True).start()
        self._server.run()

    def _load_latest(self) -> None:
        with suppress(InputError):  # The first view that needs the edges shows the error.
            self._months.network_of(self._months.latest)

    def _application(self, environ: Any, start_response: Any) -> Iterable[bytes]:
        try:
            response = self._answer(Request(environ))
        except Exception as error:  # Its message may quote a number, so only its place is printed.
            print(type(error).__name__, *traceback.format_tb(error.__traceback__), file=sys.stderr)
            response = _json({"error": "callweave failed. The terminal says where."}, 500)
        response.headers.update(HEADERS)
        return response(environ, start_response)

    def _answer(self, request: Request) -> Response:
        host = request.headers.get("Host", "").lower()
        name, _, port = host.rpartition(":")
        secret, slash, resource = request.path.removeprefix("/").partition("/")
        is_local = (name if port.isdigit() else host) in HOST_NAMES
        if not (is_local and secrets.compare_digest(secret.encode(), self._secret.encode())):
            return Response("Open the address that `callweave explore` printed.\n", 403)
        if request.method not in ("GET", "HEAD"):
            return Response("The explorer only reads.\n", 405, {"Allow": "GET, HEAD"})
        if not slash:
            return Response(status=308, headers={"Location": f"/{self._secret}/"})
        if not resource:
            return Response(self._page(), mimetype="text/html")
        if resource != "view" and resource not in FILES:
            return Response("There is no such page.\n", 404)
        return self._view(resource, {"view": "overview"} | request.args.to_dict())

    def _page(self) -> str:
        return render_page(
            "explorer.html",
            ["picture", "explorer"],
            "callweave.explorer",
            manifest={"callweave_version": __version__},
            has_pseudonyms=bool(self._months.latest.manifest["key_id"]),
            data={},
        )

    def _view(self, resource: str, address: Address) -> Response:
        """Return a view, as JSON for the page or as a file. An error still lists the months."""
        months: dict[str, Any] = {}
        try:
            month = self._months.open(address.get("period"))
            months = {"period": month.period, "periods": month.periods}
            if address["view"] not in VIEWS:
                raise InputError("There is no such view. Check the address.")
            view = VIEWS[address["view"]](month, address)
            if resource == "view":
                return _json(picture.page_data(month, view) | months)
            write, kind = FILES[resource]
            saving = {"Content-Disposition": "attachment"}
            return Response(write(month, view), mimetype=kind, headers=saving)
        except InputError as error:
            # To the page, a search that finds nothing is an answer like any other.
            return _json({"error": str(error)} | months, 200 if resource == "view" else 404)


def _json(content: dict[str, Any], status: int = 200) -> Response:
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return Response(text, status, mimetype="application/json")
