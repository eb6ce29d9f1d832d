"""Settings are built from defaults, a file and overrides, and a bad one is named in the error."""

import pytest

from callweave import InputError
from callweave.settings.loading import load_settings, parse_assignments
from tests.support.project import PROJECT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_overrides_beat_the_file_and_the_file_beats_defaults(tmp_path, encoding):
    config = tmp_path / "settings.toml"
    config.write_text("seed = 7 # café\r[scan]\nmu = 5\nepsilon = 0.6\n", encoding)
    settings = load_settings(config, parse_assignments(["scan.mu=9", "methods=spoken, autopart"]))
    assert (settings.seed, settings.scan.mu, settings.scan.epsilon) == (7, 9, 0.6)
    assert settings.methods == ("spoken", "autopart")


def test_a_column_named_like_a_number_stays_text():
    assert load_settings(None, parse_assignments(["columns.caller=007"])).columns.caller == "007"


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("scan.epsilom=0.5", "Unknown setting scan.epsilom. The nearest is scan.epsilon"),
        ("mu=2", "The nearest is scan.mu"),
        ("scan.epsilon=7", "scan.epsilon cannot be '7'"),
        ("scan.epsilon=nan", "scan.epsilon cannot be"),
        ("methods=leiden", "methods cannot be 'leiden'.*spectral"),
        ("period.since=Feb", "period.since cannot be 'Feb'. It should be like 2026-02"),
        ("numbers.region=Spain", "two letters"),
        ("input.encoding=rot13", "code page"),
        ("formats.mine.feilds=a,b", "The nearest is formats.mine.fields"),
        ("formats.mine.fields=a,b", "formats.mine.columns is missing"),
        ("formats.mine.columns.caller=a", "name the caller and the callee"),
        ("seed", "has no value"),
    ],
)
def test_a_bad_setting_is_named(assignment, message):
    with pytest.raises(InputError, match=message):
        load_settings(None, parse_assignments([assignment]))


def test_a_broken_or_absent_file_is_named(tmp_path):
    (tmp_path / "bad.toml").write_text("seed = \n")
    with pytest.raises(InputError, match=r"bad\.toml: not valid TOML.*line 1"):
        load_settings(tmp_path / "bad.toml")
    with pytest.raises(InputError, match=r"none\.toml: No such file"):
        load_settings(tmp_path / "none.toml")


@pytest.mark.parametrize(("name", "engine"), [("laptop", "driver"), ("cluster", "auto")])
def test_the_shipped_settings_load(name, engine):
    path = PROJECT / "conf" / f"{name}.toml"
    assert load_settings(path).components.engine == engine
