import io

import pytest
from defusedxml import ElementTree
from matplotlib.image import imread

import ionsweep
from tests.support import TINY


def test_any_measure_against_any_axis(service):
    sweep = service.run(
        TINY
        | {
            "name": "$x^ <b>",
            "sweep": {"channels": [100, 1000], "subunits": ["coupled", "uncoupled"]},
        }
    )
    for name, options in (
        ("points", {"x": "subunits"}),
        ("heatmap", {"x": "subunits", "y": "channels"}),
    ):
        svg = sweep.figure(name, format="svg", measure="latency_mean", **options)._repr_svg_()
        assert ElementTree.fromstring(svg).tag.endswith("svg")
        assert "latency mean (ms)" in svg and "uncoupled" in svg and "$x^ &lt;b&gt;" in svg
    assert imread(io.BytesIO(sweep.figure("points")._repr_png_())).std() > 0
    with pytest.raises(ionsweep.ApiError, match="did you mean 'v_mean'"):
        sweep.figure("points", measure="v_maen")


def test_many_curves_are_thinned_out_and_the_figure_says_so(run):
    axes = {"stimulus.amplitude": {"start": 5, "stop": 6, "num": 31}, "seed": list(range(30))}
    assert (
        "12 of 30 curves" in run(TINY | {"sweep": axes}).figure("points", format="svg")._repr_svg_()
    )


def test_figures_of_failed_points_are_drawn_all_the_same(service, tmp_path):
    axes = {"method": ["langevin", "shielded"], "stimulus.amplitude": [7, 8]}
    spec = TINY | {
        "dt": 0.02,
        "sweep": axes,
        "record": {"traces": 1},
        "analyses": ["firing_efficiency", "l1", "isi"],
    }
    spec["analyses"][1] = {"kind": "l1", "reference": "langevin"}
    sweep = service.run(spec)
    assert set(sweep.table("points")["failed"].to_pylist()) == {8}
    assert (
        len(list(filter(lambda path: path.suffix == ".png", sweep.download(tmp_path))))
        == len(sweep.figures)
        > 5
    )
