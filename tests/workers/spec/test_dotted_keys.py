"""A dotted key is as good as nested ones."""

import pytest

import simcore
from simcore.models.schema import built_in
from tests.support import PULSE, TINY, rows

NESTED = TINY | {
    "channels": {"na": 300},
    "record": {"histogram": {"bins": 7}},
    "measures": {"top": {"max": "v"}},
}
NESTED["model"] = built_in("ranvier").plain()
NESTED["model"]["spike"] |= {"dead_time": 0.5}
DOTTED = TINY | {"stimulus": {"kind": "pulse"}, "stimulus.width": 0.1, "stimulus.amplitude": 5.7}
DOTTED |= {"channels": 5, "channels.na": 300, "record": {"histogram.bins": 7}}
DOTTED |= {"measures.top": {"max": "v"}, "model.spike.dead_time": 0.5}


def test_in_a_sweep_and_in_one_point(run):
    ours, theirs = (
        run(DOTTED | {"sweep.langevin.round": [True]}),
        run(NESTED | {"sweep": {"langevin.round": [True]}}),
    )
    assert all(ours.table(name).equals(theirs.table(name)) for name in ("trials", "histograms"))
    assert (
        simcore.simulate(**DOTTED).trials["top"] == simcore.simulate(**NESTED).trials["top"]
    ).all()


def test_in_an_extension_it_changes_one_setting(run):
    first = run(TINY | {"sweep": {"stimulus.amplitude": [1, 2]}})
    assert rows(first.extend({"stimulus.amplitude": 7}), "trials") == rows(
        run(TINY | {"stimulus": PULSE | {"amplitude": 7}}), "trials"
    )


def test_a_state_may_have_a_dot_in_its_name():
    channel = {"count": 3, "conductance": 0, "reversal": 0, "states": {"C.1": 0, "O.1": 1}}
    channel["transitions"] = [{"from": "C.1", "to": "O.1", "rate": 0}]
    settings = {"model": {"channels": {"x": channel}}, "initial.channels.x": {"O.1": 3}}
    assert simcore.simulate(**settings, method="exact", duration=1).measures["open.x.mean"] == 3


def test_a_setting_given_both_ways_is_refused():
    with pytest.raises(simcore.SettingError, match=r"stimulus.width: is given twice"):
        simcore.simulate(**TINY | {"stimulus.width": 1})
