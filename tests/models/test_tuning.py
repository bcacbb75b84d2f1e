import json
from types import SimpleNamespace

from data_gen.labels import Case, Label
from models.conventional.settings import Tuned
from models.published.tuning import tune_baselines
from relaying.delta_z import Source
from tests.support.circuits import INCEPTION_S, polar, relay, simulate, sources


def case(at, ohm, setting):
    place = {"place": "remote_bus", "seen_pu": 1.0} if at == "remote" else {"place": "line", "distance_pu": at}
    truth = {"fault_type": "AG", "forward": True, "inception_s": INCEPTION_S, **place}
    label = Label("case", "external" if at == "remote" else "line", "train", "chain", False, "fault", **truth)
    return Case(label, setting, simulate("AG", at, ohm, sources(0.1, 0), after_s=0.08)[0])


def dataset(cases):
    return SimpleNamespace(shards=lambda kind, split: [SimpleNamespace(cases=lambda: cases)] * (split == "train"))


def test_too_few_cases_leave_the_defaults():
    assert tune_baselines(dataset([case(0.5, 1, relay())])) == Tuned()._asdict()


def test_false_trips_in_training_widen_the_tilt():
    stale = relay(Source(0, polar(25, 68), polar(38, 68)), zone1={"resistive_reach_ohm": 300})
    cases = [case(0.5, 1, stale)] * 30 + [case("remote", ohm, stale) for ohm in range(10, 70, 2)]
    tuned = json.loads(json.dumps(tune_baselines(dataset(cases))))
    assert tuned["tilt_deg"] > Tuned().tilt_deg
    assert tuned["quadrilateral_trial"] == {"cases": 60, "faults": 30, "covered": 30, "false_trips": 0}
