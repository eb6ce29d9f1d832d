"""Jars are chosen to match Spark, fetched through Maven's mirror, checked and cached."""

import base64
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from callweave import InputError
from callweave.engines.classic import maven
from callweave.engines.classic.jars import graphframes_artifacts, local_jar

ARTIFACT = maven.Artifact("io.graphframes", "example", "1.0")
JAR_PATH = "/maven/io/graphframes/example/1.0/example-1.0.jar"


def write_settings(home, url, mirror_of="*"):
    """Write a Maven `settings.xml` under `home` that names a mirror and its login."""
    (home / ".m2").mkdir(exist_ok=True)
    (home / ".m2" / "settings.xml").write_text(f"""
        <settings xmlns="http://maven.apache.org/SETTINGS/1.0.0">
          <servers><server>
            <id>ours</id><username>ci</username><password>${{env.MIRROR_PASSWORD}}</password>
          </server></servers>
          <mirrors><mirror>
            <id>ours</id><mirrorOf>{mirror_of}</mirrorOf><url>{url}</url>
          </mirror></mirrors>
        </settings>""")


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """Serve a password-protected Maven mirror on loopback, and yield its files by path."""
    served = {JAR_PATH: b"jar", f"{JAR_PATH}.sha1": hashlib.sha1(b"jar").hexdigest().encode()}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            login = base64.b64encode(b"ci:secret").decode()
            if self.headers["Authorization"] != f"Basic {login}" or self.path not in served:
                return self.send_error(404)
            self.send_response(200)
            self.end_headers()
            return self.wfile.write(served[self.path])

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("MIRROR_PASSWORD", "secret")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write_settings(tmp_path, f"http://127.0.0.1:{server.server_port}/maven/")
    yield served
    server.shutdown()
    server.server_close()


def test_a_jar_comes_from_the_mirror_once_and_then_from_the_cache(mirror):
    assert local_jar(ARTIFACT).read_bytes() == b"jar"
    mirror.clear()
    assert local_jar(ARTIFACT).read_bytes() == b"jar"


def test_a_damaged_download_is_not_cached(mirror, tmp_path):
    mirror[JAR_PATH] = b"ja"
    with pytest.raises(InputError, match=r"checksum.*--jars.*components\.engine=driver"):
        local_jar(ARTIFACT)
    assert not list(tmp_path.rglob("*.jar"))


@pytest.mark.parametrize(
    ("mirror_of", "applies"),
    [("central", True), ("external:*", True), ("*,!central", False), ("snapshots", False)],
)
def test_mirror_patterns_follow_maven(tmp_path, monkeypatch, mirror_of, applies):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_settings(tmp_path, "http://127.0.0.1/ours", mirror_of)
    assert (maven.central_or_mirror().url == "http://127.0.0.1/ours") == applies


def test_the_jars_match_spark_and_scala():
    assert [a.name for a in graphframes_artifacts("3.5.4", "2.12.18")] == [
        "graphframes-spark3_2.12",
        "graphframes-graphx-spark3_2.12",
    ]
