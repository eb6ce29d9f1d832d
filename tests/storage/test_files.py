"""`ArrowFiles` finds the same files as Hadoop, and works on an object store."""

import errno
import os

import pytest

from callweave.errors import InputError, TryLaterError, explain_os_errors
from callweave.storage.arrow_files import ArrowFiles
from tests.support.s3 import mock_s3
from tests.support.sessions import on_engines

NAMES = ["a.csv", "b.csv", "log[1].csv", "_hidden.csv", "m=1/c.csv", "m=2/d e%20.csv", "m=2/.f.csv"]
GLOBS = ["", "a.csv", "*.csv", "m=?", "m={1,2}/*.csv", "{a,m=1/c}.csv", "[^a]*", "log[1].csv"]
GLOBS += [r"log\[1\].*", "absent", "absent/*", "[a-b].csv"]


@pytest.fixture
def folder(tmp_path):
    for name in NAMES:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    return tmp_path


@on_engines("spark")
def test_globs_find_what_hadoop_finds(engine, folder):
    ours, hadoops = (
        {glob: files.find(f"{folder}/{glob}") for glob in GLOBS}
        for files in (ArrowFiles(), engine.files)
    )
    assert ours == hadoops
    assert len(ours[""]) == 5


def test_an_object_store_lists_moves_and_deletes_folders(folder, monkeypatch):
    files = ArrowFiles()
    with mock_s3(folder, monkeypatch) as (root, _):
        assert [file.path for file in files.find(f"{root}/m=*")] == [
            f"{root}/m=1/c.csv",
            f"{root}/m=2/d e%20.csv",
        ]
        files.write_json(f"{root}/new/deep/a.json", [1])
        files.move(f"{root}/new", f"{root}/moved")
        assert files.read_json(f"{root}/moved/deep/a.json") == [1]
        assert not files.exists(f"{root}/new")
        files.delete(f"{root}/moved")
        assert files.names(f"{root}/moved") == []


@pytest.mark.parametrize(
    ("code", "is_temporary"), [(errno.ECONNREFUSED, True), (errno.EACCES, False)]
)
def test_an_outage_means_try_later_and_a_denied_access_does_not(code, is_temporary):
    with pytest.raises(InputError) as raised, explain_os_errors("calls", "Check it."):
        raise OSError(code, os.strerror(code))
    assert isinstance(raised.value, TryLaterError) == is_temporary
