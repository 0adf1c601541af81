"""Files that are cut off, damaged, foreign or newer, and saves that fail."""

import io
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import netreg as nr
from tests.fits import SAMPLES, result

WHOLE = (SAMPLES / "version_1" / "errors.netreg").read_bytes()


def repacked(change):
    """The sample with each member's bytes passed through a function of its name and them."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(WHOLE)) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return packed.getvalue()


def with_arrays(change):
    def member(name, content):
        if not name.endswith(".npy"):
            return content
        np.save(file := io.BytesIO(), change(np.load(io.BytesIO(content))), allow_pickle=True)
        return file.getvalue()

    return repacked(member)


def loading(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    return nr.load(tmp_path / "file")


def test_any_cut_is_reported(tmp_path):
    for length in [0, 1, 3, 35, *range(100, len(WHOLE), 499), len(WHOLE) - 1]:
        with pytest.raises(nr.FileError, match="cut off"):
            loading(tmp_path, WHOLE[:length])


def test_a_changed_byte_is_reported_or_harmless(tmp_path):
    expected, n_reported = str(loading(tmp_path, WHOLE).summary()), 0
    for place in np.random.default_rng(0).choice(len(WHOLE), 80):
        content = bytearray(WHOLE)
        content[place] ^= 0x10
        try:
            assert str(loading(tmp_path, content).summary()) == expected
        except nr.FileError:
            n_reported += 1
    assert n_reported > 40


def archive_of_arrays():
    np.savez(file := io.BytesIO(), x=np.ones(3))
    return file.getvalue()


def newer(name, content):
    return json.dumps(json.loads(content) | {"version": 99}) if name == "netreg.json" else content


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"id,y\n1,2\n", "not a netreg file"),
        (lambda: pickle.dumps([1]), "a pickle"),
        (archive_of_arrays, "some other program"),
        (lambda: repacked(newer), "version 99 .* upgrade netreg"),
        (lambda: repacked(lambda _, b: b.replace(b'"params"', b'"other"')), "damaged"),
        (
            lambda: repacked(
                lambda _, b: b.replace(b"(49,), }" + 10 * b" ", b"(490000000000,), }")
            ),
            "as long",
        ),
        (lambda: with_arrays(lambda a: a.astype(object)), "damaged"),
        (lambda: with_arrays(lambda a: a + 1000 if len(a) == 230 else a), "damaged"),
    ],
)
def test_other_files(tmp_path, content, message):
    with pytest.raises(nr.FileError, match=message):
        loading(tmp_path, content())


def test_loading_does_not_evaluate_the_formula(tmp_path, capsys):
    content = repacked(lambda _, b: b.replace(b"scale(INC)", b"print(INC)"))
    assert "print(INC)" in str(loading(tmp_path, content).summary())
    assert not capsys.readouterr().out


def test_paths(tmp_path):
    result("ols").save(str(tmp_path / "fit.netreg"))
    with pytest.raises(FileNotFoundError, match=r"Did you mean 'fit\.netreg'"):
        nr.load(tmp_path / "fit.netrg")
    with pytest.raises(nr.FileError, match="cannot be read"):
        nr.load(tmp_path)
    with pytest.raises(nr.FileError, match="is a folder"):
        result("ols").save(tmp_path)
    with pytest.raises(nr.FileError, match="could not be written"):
        result("ols").save(tmp_path / "absent" / "fit")
    (tmp_path / "link").symlink_to("fit.netreg")
    (tmp_path / "fit.netreg").chmod(0o600)
    result("errors").save(tmp_path / "link")
    assert nr.load(tmp_path / "fit.netreg").method == "qmle"
    assert (tmp_path / "fit.netreg").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch, error):
    def fail(*args, **options):
        raise error

    (path := tmp_path / "fit").write_bytes(WHOLE)
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises((nr.FileError, KeyboardInterrupt)):
        result("ols").save(path)
    assert os.listdir(tmp_path) == ["fit"]
    assert path.read_bytes() == WHOLE


def test_ids_that_cannot_be_saved(tmp_path, columbus):
    ids = pd.Index([frozenset([k]) for k in range(49)])
    graph = pd.DataFrame(columbus[1].to_sparse().toarray(), ids, ids)
    with pytest.raises(nr.FileError, match=r"A frozenset.* cannot be saved"):
        nr.sar("CRIME ~ INC", columbus[0].set_axis(ids), graph).fit().save(tmp_path / "fit")
    assert not os.listdir(tmp_path)
