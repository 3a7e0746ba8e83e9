import shutil

import numpy as np
import pytest

import simcore
from simcore import documents
from simcore.importers import import_model
from simcore.statistics.moments import mean_and_variance
from tests.support import DATA, assert_agrees

AREA = np.pi * 100


def edited(tmp_path, name, old, new):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    text = (tmp_path / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new))
    return tmp_path / "cell.nml"


def test_a_cell_has_its_area_units_and_temperature():
    imported = import_model(DATA / "cell.nml", counts={"slow": "77"})
    model = documents.parse(imported.text)
    assert model == imported.model
    expected = {
        "c_m": 1e-5 * AREA,
        "g_leak": 1e-6 * AREA,
        "g_fast": 4e-4 * AREA,
        "g_slow": 1e-4 * AREA,
    }
    assert {name: model["parameters"][name] for name in expected} == pytest.approx(expected)
    assert model["parameters"]["temperature"] == 36
    assert [channel["count"] for channel in model["channels"].values()] == [6283, 77]
    assert "implies a count of 3142" in " ".join(imported.notes)
    assert "start: 10, width: 50, amplitude: 0.02" in " ".join(imported.notes)


@pytest.mark.parametrize("v", [-50, -38, 10])
def test_gates_and_schemes_relax_as_the_file_says(v):
    def relaxing(inf, tau):
        return inf(v) + (inf(-80) - inf(v)) * np.exp(-np.arange(11) / tau(v))

    def sodium(u):
        return 0.07 * np.exp(-(u + 55) / 20), 1 / (1 + np.exp(-(u + 30) / 10))

    def potassium(u):
        return 0.5 * np.exp(u / 25), 0.1 * np.exp(-u / 50)

    x = (v + 38) / 9
    alpha = x / -np.expm1(-x) if x else 1
    m = alpha / (alpha + 4 * np.exp(-(v + 62) / 18))
    h = relaxing(lambda u: sodium(u)[0] / sum(sodium(u)), lambda u: max(1 / sum(sodium(u)), 2) / 4)
    n = relaxing(lambda u: potassium(u)[0] / sum(potassium(u)), lambda u: 1 / sum(potassium(u)))
    z = relaxing(lambda u: 1 / (1 + np.exp((u - 10) / 20)), lambda u: 5)
    settings = {"clamp": {"holding": -80, "voltage": v}, "duration": 10, "record": {"every": 1}}
    solved = simcore.simulate(
        model=import_model(DATA / "cell.nml").model, method="density", channels=1, **settings
    )
    assert pytest.approx(np.array([m**3 * h, n**2 * z]), rel=1e-6) == solved.moments[:, :2].T


def assert_matches_its_mean_field(model):
    settings = {
        "model": model,
        "clamp": {"holding": -80, "voltage": -10},
        "duration": 20,
        "channels": 200,
    }
    settings["record"] = {"every": 2}
    exact = simcore.simulate(**settings, method="exact", trials=400)
    field = simcore.simulate(**settings, method="deterministic", dt=1e-4)
    expected = mean_and_variance(field.moments.sum(axis=0))[0]
    assert expected.max() > 0.1
    found = mean_and_variance(exact.moments.sum(axis=0))[0]
    # A count that is nearly always 0 moves in steps of one trial's worth.
    assert_agrees(found, np.sqrt(expected * (1 - expected / 200) / 400), expected, slack=2 / 400)


@pytest.mark.parametrize("id", ["fast", "slow"])
def test_a_lone_channel_is_ready_for_a_clamp(id):
    imported = import_model(DATA / "channels.nml", id=id)
    assert (id == "fast") == ("16 degrees C is assumed" in " ".join(imported.warnings))
    assert_matches_its_mean_field(imported.model)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("cell.nml", "</segment>", '</segment><segment id="1"/>', "without a parent, and has 2"),
        (
            "cell.nml",
            "</membraneProperties>",
            "</membraneProperties><intracellularProperties>"
            '<species id="na" ion="na"/></intracellularProperties>',
            "species 'na'",
        ),
        ("cell.nml", '<channelDensity id="c"', '<pump id="c"', "pump 'c'"),
        ("cell.nml", 'ionChannel="slow"', 'ionChannel="slo"', "did you mean 'slow'"),
        ("cell.nml", '"-90mV"', '"-90"', "needs a unit"),
        ("cell.nml", '"-90mV"', '"-90ms"', "unknown unit"),
        ("cell.nml", "1.0 uF", "1,0 uF", "decimal point"),
        ("cell.nml", '"channels.nml"', '"https://example.invalid/c.nml"', "save it beside"),
        ("cell.nml", '"channels.nml"', '"gone.nml"', "gone.nml"),
        ("cell.nml", "<neuroml ", '<!DOCTYPE n [<!ENTITY a "b">]><neuroml ', "entities"),
        ("cell.nml", "</cell>", "", "well-formed"),
        ("channels.nml", "-lambda / 20", "-naConc", "naConc"),
        ("channels.nml", "(v - vShift) / MV", "r", "defined by itself"),
        ("channels.nml", "gateHHratesTau", "gateOdd", "gateOdd 'h'"),
        ("channels.nml", "fixedTimeCourse", "unheardOf", "unheardOf"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(tmp_path, name, old, new, words):
    with pytest.raises(simcore.SettingError, match=words):
        import_model(edited(tmp_path, name, old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_people_save_it_gives_the_same_model(tmp_path, encoding):
    for path in DATA.glob("*.nml"):
        text = "\n" + path.read_text().replace("1.0 uF", "1.0 µF").replace("its type", "its typé")
        (tmp_path / path.name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert import_model(tmp_path / "cell.nml").model == import_model(DATA / "cell.nml").model


@pytest.mark.parametrize(
    ("file", "published", "pulse", "duration"),
    [
        ("NML2_SingleCompHHCell.nml", "NML2_SingleCompHHCell.mep", (100, 100, 0.08), 300),
        ("WangBuzsaki.net.nml", "WangBuzsaki.mep", (0, 100, 0.002), 100),
        ("RS.net.nml", "RS.mep", (300, 400, 0.75), 1000),
    ],
)
def test_public_cells_give_their_published_spike_times(outside, file, published, pulse, duration):
    experiment = next(iter(documents.read(outside(published))["experiments"].values()))
    model = import_model(outside(file)).model | {"spike": {"threshold": 0}}
    stimulus = {"kind": "pulse", **dict(zip(("start", "width", "amplitude"), pulse, strict=True))}
    result = simcore.simulate(
        model=model, method="deterministic", dt=0.001, duration=duration, stimulus=stimulus
    )
    assert result.spikes["time"] == pytest.approx(experiment["expected"]["spike times"], rel=0.01)


@pytest.mark.parametrize(
    "name",
    [
        "Ca_HVA.",
        "K_Pst.",
        "NaTa_t.",
        "IM.",
        "Kd.",
        "Na.",
        "Golgi_KA.",
        "Golgi_NaR.",
        "NML2_SimpleIon",
        "LEMS_NML2_Ex4",
    ],
)
def test_public_channels_match_their_mean_field(outside, name):
    assert_matches_its_mean_field(import_model(outside(f"{name}*ml")).model)


@pytest.mark.parametrize(("name", "id"), [("channels.nml", "slow"), ("pyramid.nml", None)])
def test_a_spec_runs_as_it_is_written(run, name, id):
    sweep = run(documents.parse(import_model(DATA / name, id=id).spec_text))
    assert not sweep.warnings and np.ptp(sweep.table("traces")["v"]) > 1


def test_a_cell_that_starts_near_its_threshold_is_armed(tmp_path):
    model = import_model(
        edited(tmp_path, "cell.nml", 'Thresh value="0mV"', 'Thresh value="-64mV"')
    ).model
    assert model["initial_voltage"] < model["spike"]["rearm"] < -64


def test_a_channel_without_conductance_can_be_given_one(tmp_path):
    model = import_model(edited(tmp_path, "cell.nml", "0.01 S_per", "0 S_per")).model
    assert model["parameters"]["g_slow"] == 0 < model["channels"]["slow"]["count"]
