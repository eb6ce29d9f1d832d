"""A Java that is missing, too old or unable to start is reported as such, with a remedy."""

import pytest

from callweave.engines.classic.java import java_problem


@pytest.mark.parametrize(
    ("version", "problem"), [("1.8.0_392", "Java 8"), ("11.0.2", "Java 11"), ("21", None)]
)
def test_a_java_older_than_17_is_reported_with_its_version(tmp_path, monkeypatch, version, problem):
    java = tmp_path / "bin" / "java"
    java.parent.mkdir()
    java.write_text(f"#!/bin/sh\necho 'openjdk version \"{version}\" 2024' >&2\n")
    java.chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    assert (problem in java_problem()) if problem else java_problem() is None


def test_without_java_the_message_gives_a_command(tmp_path, monkeypatch):
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "has no Java. Install it with:\n  conda install" in java_problem()


@pytest.mark.parametrize(
    ("option", "cause"), [("-XX:+Nonsense", "Nonsense"), ("-Xmx1k", "heap"), ("-Xmxlots", "lots")]
)
def test_a_java_that_cannot_start_is_not_reported_as_missing(monkeypatch, option, cause):
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", option)
    assert "does not start" in java_problem()
    assert cause in java_problem()
