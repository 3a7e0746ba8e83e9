import numpy as np
import pytest

from simcore.errors import SettingError
from tests.support import AXON, assert_agrees, assert_covers, column, rows

SPEC = AXON | {"method": "deterministic", "dt": 0.02, "analyses": ["conduction"]}
DIAMETER = {
    "parameters": {"cable.diameter": [0.5, 2]},
    "targets": [{"measure": "latency_mean", "value": 4}],
}
TRAIN = {"kind": "train", "at": 0, "amplitude": 1, "width": 0.5, "period": 20}


def changed(**cable):
    return SPEC | {"cable": AXON["cable"] | cable}


def test_the_velocity_goes_as_the_root_of_the_diameter(run):
    sweep = run(
        SPEC | {"sweep": {"cable.diameter": [0.5, 1]}, "record": {"traces": 1, "space_time": True}}
    )
    found = rows(sweep, "conduction")
    assert column(found, "velocity") == pytest.approx(0.5644 * np.sqrt([0.5, 1]), rel=0.003)
    assert {(x["length"], x["jitter"], x["failures"], x["flags"]) for x in found} == {
        (800, 0, 0, "")
    }
    assert sweep.stored.about("conduction", "units")["cable.diameter"] == "um"
    along, traces = rows(sweep, "space_time"), rows(sweep, "traces")
    assert [x["v"] for x in along if x["distance"] == 610] == [
        x["v"] for x in traces if x["site"] == "near"
    ]
    assert {"space_time", "initiation"} <= set(sweep.figures)
    assert all(sweep.figure(name).data for name in sweep.figures)


def test_spikes_are_told_apart_when_several_are_under_way(run):
    spec = changed(length=30_000, compartments=600, sites={"near": 0.1, "far": 0.9})
    sweep = run(
        spec
        | {
            "stimulus": TRAIN | {"period": 25},
            "duration": 120,
            "analyses": ["conduction", "pulses"],
        }
    )
    (found,) = rows(sweep, "conduction")
    assert found["travel_time"] > 25 and (found["spikes"], found["failures"]) == (3, 0)
    assert found["velocity"] == pytest.approx(0.5644, rel=0.02)
    assert column(rows(sweep, "pulses"), "firing_efficiency").tolist() == [0, 1, 1, 1, 0]


def test_a_collision_is_a_failure_and_a_spike_from_the_far_end_is_not_counted(run):
    back = TRAIN | {"at": 1, "period": 40, "start": 20.5}
    late = AXON["stimulus"] | {"at": 1, "start": 80}
    sweep = run(
        SPEC | {"stimulus": [TRAIN | {"count": 4}, back | {"count": 2}, late], "duration": 90}
    )
    (found,) = rows(sweep, "conduction")
    assert (found["spikes"], found["failures"]) == (4, 0.5)
    assert found["velocity"] == pytest.approx(0.5644, rel=0.01)
    far = [x["origin"] for x in rows(sweep, "spikes") if x["site"] == "far"]
    assert far == [10, 1990, 10, 1990, 1990]


def test_a_spike_keeps_its_name_over_passive_internodes(run):
    sections = {}
    for i in range(12):
        sections[f"node{i}"] = {
            "length": 1.5,
            "diameter": 3.42,
            "compartments": 1,
            "parent": f"inter{i - 1}" if i else None,
        }
        sections[f"inter{i}"] = {
            "length": 568.5,
            "diameter": 3.42,
            "compartments": 5,
            "parent": f"node{i}",
            "region": "myelin",
        }
    cable = {
        "sections": sections,
        "parameters": {"myelin": {"g_na": 0, "g_l": 0.001, "c_m": 0.002}},
    }
    cable["sites"] = {"near": "node3", "far": "node9"}
    pulse = {"kind": "pulse", "at": "node0", "width": 0.1, "amplitude": 3}
    sweep = run(
        SPEC | {"model": "sweeney", "cable": cable, "stimulus": pulse, "dt": 0.001, "duration": 1}
    )
    (found,) = rows(sweep, "conduction")
    assert found["failures"] == 0 and 20 < found["velocity"] < 32 and not found["flags"]


def test_a_spike_in_a_sister_branch_is_another_spike(run):
    branch = {"length": 1500, "diameter": 1, "compartments": 75, "parent": "trunk"}
    sections = {
        "trunk": {"length": 200, "diameter": 1, "compartments": 10},
        "a": branch,
        "b": branch,
    }
    sites = {"a": ["a", 0.7], "b": ["b", 0.7], "further": ["b", 0.3]}
    pulses = [AXON["stimulus"] | {"at": [x, 1], "start": t} for x, t in (("a", 1), ("b", 1.5))]
    spec = SPEC | {
        "cable": {"sections": sections, "resistivity": 35.4, "sites": sites},
        "stimulus": pulses,
    }
    across, along = (
        rows(run(spec | {"duration": 25, "analyses": [{"kind": "conduction"} | x]}), "conduction")[
            0
        ]
        for x in ({"to": "b"}, {"from": "b"})
    )
    assert (across["failures"], along["failures"]) == (1, 0)
    assert along["velocity"] == pytest.approx(0.5644, rel=0.01)


def test_a_spike_that_arrives_through_a_passive_stretch_is_no_failure(run):
    spec = changed(length=3000, compartments=150, sites={"near": 0.2, "far": 0.9}) | {
        "duration": 30
    }
    gaps = [f"g_na * (abs(distance - 1500) > {half})" for half in (100, 200, 250, 300, 600)]
    sweep = run(spec | {"sweep": {"cable.parameters.g_na": gaps}})
    arrived = column(rows(sweep), "firing_efficiency")
    assert arrived[1] and not arrived[-1]
    assert column(rows(sweep, "conduction"), "failures").tolist() == (1 - arrived).tolist()


def test_the_two_flanks_of_an_anode_begin_two_spikes(run):
    anode = {"kind": "pulse", "amplitude": 0.6, "width": 0.1}
    anode["electrode"] = {"at": 0.5, "distance": 500, "conductivity": 0.3}
    spec = {"model": "sweeney", "cable": {"sites": {"near": 0.1, "far": 0.9}}, "stimulus": anode}
    sweep = run(SPEC | spec | {"dt": 0.001, "duration": 1})
    assert column(rows(sweep, "spikes"), "origin").tolist() == [8 * 570, 12 * 570]
    assert rows(sweep, "conduction")[0]["flags"] == "not_estimable"


def test_the_order_of_swept_sites_says_which_detects(run):
    sites = [{"near": 0.3, "far": 0.7}, {"far": 0.7, "near": 0.3}]
    far, near = column(rows(run(SPEC | {"sweep": {"cable.sites": sites}})), "latency_mean")
    assert far - near == pytest.approx(0.8 / 0.5644, rel=0.01)


def test_a_block_is_a_failure_and_a_short_trial_is_flagged(run):
    block = {"g_na": "g_na * (distance < 800 or distance > 1990)"}
    (found,) = rows(run(changed(parameters=block) | {"duration": 20}), "conduction")
    assert (found["failures"], found["velocity"], found["flags"]) == (1, None, "")
    assert rows(run(SPEC | {"duration": 3}), "conduction")[0]["flags"] == "cut_short"
    between = SPEC | {"stimulus": AXON["stimulus"] | {"at": 0.5, "amplitude": 2}}
    assert rows(run(between), "conduction")[0]["flags"] == "not_estimable"


def test_jitter_is_the_spread_of_the_travel_times_and_its_interval_covers(run):
    spec = changed(length=300, compartments=15, diameter=0.3) | {"method": "langevin", "dt": 0.04}
    spec |= {"stimulus": TRAIN | {"amplitude": 0.1}, "duration": 3, "trials": 64}
    sweep = run(spec | {"sweep": {"seed": list(range(200))}})
    times = np.diff(column(rows(sweep, "spikes"), "time").reshape(-1, 2))
    found = rows(sweep, "conduction")
    for name, truth in (("jitter", times.std()), ("velocity", 0.12 / times.mean())):
        value, error = column(found, name), column(found, f"{name}_se")
        assert_covers(truth, value - 1.96 * error, value + 1.96 * error)
        assert_agrees(value.mean(), error.mean() / 200**0.5, truth)


@pytest.mark.parametrize(
    ("spec", "said"),
    [
        (
            SPEC | {"analyses": [{"kind": "conduction", "to": "fra"}]},
            "analyses.0.to: .* did you mean 'far'",
        ),
        (changed(sites={"a": 0.5, "b": 0.501}), "in different compartments"),
        (changed(compartments=None) | {"fit": DIAMETER}, "changes the number of compartments"),
        (SPEC | {"cable": None, "stimulus": None}, "needs a cable"),
    ],
)
def test_what_cannot_be_measured_is_refused(run, spec, said):
    with pytest.raises(SettingError, match=said):
        run(spec)
