import sys
import time

import pytest

import netreg as nr
from netreg import progress
from netreg.autoregression.estimators import qmle


@pytest.fixture
def model(columbus, monkeypatch):
    monkeypatch.setenv("NETREG_PROGRESS", "1")
    return nr.sar("CRIME ~ W(CRIME)", *columbus)


@pytest.fixture
def slow(monkeypatch):
    """Make a fit outlast the delay."""
    make_plan = qmle.make_plan
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.setattr(qmle, "make_plan", lambda *a: time.sleep(0.5) or make_plan(*a))


def test_short_work_shows_nothing(model, capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 600)
    model.fit()
    assert capsys.readouterr() == ("", "")


def test_long_work_shows_a_bar(model, slow, capsys):
    model.fit()
    out, err = capsys.readouterr()
    assert out == ""
    assert "qmle: |" in err


def test_the_bar_can_be_turned_off(model, slow, capsys, monkeypatch):
    model.fit(progress=False)
    monkeypatch.setenv("NETREG_PROGRESS", "0")
    model.fit()
    assert capsys.readouterr() == ("", "")


def test_a_long_study_counts_its_replications(capsys, monkeypatch):
    monkeypatch.setenv("NETREG_PROGRESS", "1")
    monkeypatch.setattr(progress, "DELAY", 0.01)
    nr.simulate.monte_carlo(lambda rng: time.sleep(0.2) or 1.0, float, replications=4)
    err = capsys.readouterr().err
    assert "Monte Carlo: |" in err
    assert "/4" in err


@pytest.mark.parametrize("is_terminal", [True, False])
def test_by_default_only_a_terminal_gets_a_bar(is_terminal, model, slow, capsys, monkeypatch):
    monkeypatch.delenv("NETREG_PROGRESS")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    model.fit()
    assert ("qmle: |" in capsys.readouterr().err) == is_terminal
