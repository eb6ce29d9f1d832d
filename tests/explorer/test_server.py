"""The explorer answers only its own user, only reads, and keeps numbers out of its output."""

import shutil
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest

from tests.support.commands import exit_status, written
from tests.support.exploring import explorer, view
from tests.support.graphs import rows_of
from tests.support.runs import snapshot
from tests.support.stored import FEBRUARY

pytestmark = pytest.mark.slow
NUMBER = rows_of(FEBRUARY, "spokes")[0]["id"]


def test_it_listens_on_loopback_and_answers_only_the_printed_address(tmp_path):
    root = shutil.copytree(FEBRUARY.parent, tmp_path / "root")
    before = snapshot(root)
    with explorer(root) as server:
        _, place, secret, _, _ = urlsplit(server.address)
        port = int(place.partition(":")[2])

        def status(path, method="GET", host=place):
            connection = HTTPConnection("127.0.0.1", port)
            connection.request(method, path, headers={"Host": host})
            answer = connection.getresponse()
            assert NUMBER.encode() not in answer.read()
            assert answer.headers["Cache-Control"] == "no-store"
            connection.close()
            return answer.status

        listening = [c for c in psutil.Process(server.process.pid).net_connections() if not c.raddr]
        assert [tuple(connection.laddr) for connection in listening] == [("127.0.0.1", port)]
        assert status(secret) == status(secret, host="localhost:9000") == 200
        for path in ("/", "/view", f"{secret[:-2]}/", f"/x{secret}", "/%C3%A9/"):
            assert status(path) == 403
        for host in ("attacker.example", f"attacker.example:{port}", "127.0.0.1.example", ""):
            assert status(f"{secret}view", host=host) == 403
        assert {status(f"{secret}view", method) for method in ("POST", "PUT", "DELETE")} == {405}
        for path in (
            "manifest.json",
            "../period=2026-01/manifest.json",
            "period=2026-02/report.html",
        ):
            assert status(secret + path) == 404
        for address in (
            {"period": "../root/period=2026-01"},
            {"view": "edges"},
            {"view": "circle", "id": "1"},
            {"view": "community", "id": "9" * 30},
            {"view": "community", "id": "0", "within": "1.x"},
            {"view": "number", "id": NUMBER + "7"},
            {"view": "number"},
        ):
            assert NUMBER not in view(server, **address)["error"]
        assert view(server, view="number", id=NUMBER)["title"] == NUMBER
        assert exit_status("explore", root, "--port", port) == 2
    assert server.output.count("\n") == 1  # the line after the address
    assert snapshot(root) == before


def test_every_view_of_the_first_release_opens_and_an_erasure_shows_at_once(tmp_path):
    root = shutil.copytree(FEBRUARY.parent, tmp_path / "root")
    spoke = rows_of(FEBRUARY, "spokes")[0]["spoke"]
    with explorer(root) as server:
        assert len(view(server)["opens"]) == len(rows_of(FEBRUARY, "communities"))
        assert "most central" in " ".join(view(server, view="community", id=0, limit=5)["notes"])
        assert NUMBER in dict(view(server, view="spoke", id=spoke)["people"])["id"]
        contact = dict(view(server, view="number", id=NUMBER)["people"])["id"][1]
        assert exit_status("erase", root, "--ids", written(tmp_path / "ids", [[NUMBER]])) == 0
        assert "error" in view(server, view="number", id=NUMBER)
        assert NUMBER not in str(view(server, view="number", id=contact, hops=2, limit=2000))


def test_a_folder_without_a_run_is_refused(tmp_path, capsys):
    assert exit_status("explore", tmp_path) == 2
    assert "no finished run" in capsys.readouterr().err
