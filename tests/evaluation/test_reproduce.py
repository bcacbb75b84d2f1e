import json

import pytest
from typer.testing import CliRunner

from evaluation.papers import adaptive_zone1, impedance_prediction, lecture
from zonewise.cli import app


def ours(paper):
    return {(outcome.case, outcome.quantity): outcome.ours for outcome in paper.outcomes}


def disagreements(paper):
    differing = [outcome for outcome in paper.outcomes if outcome.agrees is not None and not outcome.agrees]
    assert all(outcome.remark for outcome in differing)
    return [(outcome.case, outcome.quantity) for outcome in differing]


def test_paladhi_and_pradhan():
    paper = adaptive_zone1.reproduce()
    found = ours(paper)
    # Equation 24, worked out apart from this project's code.
    expected_ohm = (136.2 + 21.7j, 132.8 + 20.5j, 123.3 + 24.3j, 123.4 + 6.1j, 150.5 + 44.6j)
    for name, z_ohm in zip(adaptive_zone1.CASES, expected_ohm, strict=True):
        assert found[name, "apparent impedance, ohm"] == pytest.approx(z_ohm, abs=0.15)
        assert found[name, "the adaptive boundary trips zone 1"]
    assert found["6, transfer trip", "adaptive: N is accelerated"]
    assert not found["6, transfer trip", "quadrilateral: N is accelerated"]
    assert disagreements(paper) == [
        ("3, power reversal", "inside the 67% boundary set for the earlier grid"),
        ("4, capacitor bypassed", "inside the 67% boundary set for the earlier grid"),
        ("4, capacitor bypassed", "inside the 80% boundary set for the earlier grid"),
        ("remote source 40% and 10° off", "shift of the distance, pu"),
    ]


def test_the_lecture():
    paper = lecture.reproduce()
    found = ours(paper)
    assert disagreements(paper) == []
    # Both from OpenDSS.
    assert found["reverse flow, 90 ohm at 40%", "apparent impedance, ohm"] == pytest.approx(78.015 + 123.483j, abs=0.3)
    assert found["δ = 20°, h = 0.9", "its far corner, ohm"] == pytest.approx(69.104136 + 37.545641j, abs=1e-5)
    assert found["series capacitor", "small current, remote bus: the full reach trips zone 1"]
    assert found["series capacitor", "small current, remote bus: adaptive's zone"] == 2


def test_gawande_and_dambhare():
    paper = impedance_prediction.reproduce()
    found = ours(paper)
    for case, fault_s in (("swing", 2.4), ("load ramp", 5.3)):
        assert found[case, "an unsupervised zone 3 trips with no fault"]
        assert found[case, "arx holds until the fault"]
        assert fault_s + 1 <= found[case, "arx trips zone 3 at, s"] < fault_s + 1.02
    assert disagreements(paper) == [("swing, published inertias", "an unsupervised zone 3 trips with no fault")]


def test_the_command_prints_five_papers_and_draws_an_offline_page(tmp_path, monkeypatch):
    monkeypatch.setenv("ZONEWISE_HOME", str(tmp_path))
    rows = [json.loads(line) for line in CliRunner().invoke(app, ["reproduce", "--json"]).stdout.splitlines()]
    assert len({row["paper"] for row in rows}) == 5 and not list(tmp_path.iterdir())
    assert set(rows[0]) == {"paper", "case", "quantity", "published", "ours", "agrees", "remark"}
    result = CliRunner().invoke(app, ["reproduce"])
    agreeing = sum(row["agrees"] is True for row in rows)
    assert result.exit_code == 0 and f"{agreeing} of " in result.stdout
    page = (tmp_path / "papers.html").read_text("utf-8")
    assert page.count('class="plot"') >= 13 and "<script src" not in page
