"""The notebook, in a real kernel."""

import nbformat
import pytest

from docs.tutorial import HERE, NOTEBOOK, as_page, execute

# It runs after the last cell. The channel's mean is checked against its master equation.
CHECKS = """
from scipy.linalg import expm, null_space

dots = [line.get_ydata().tolist() for line, _, _ in figure.axes[0].containers]
saved = ionsweep.open("results/curves").to_xarray()["firing_efficiency"]
assert dots == saved.sel({"channels.na": [500, 8000]}).values.tolist()
assert 5.3 in saved["stimulus.amplitude"].values.tolist()
assert 1.7 < fits["sigma"][500] / fits["sigma"][2000] < 2.4
assert table["firing_rate"][2000, 3.0] < 1 < 20 < table["firing_rate"][50, 3.0]


def generator(v):
    q = np.zeros((3, 3))
    q[0, 1], q[1, 0] = 2 * np.exp(v / 15), 0.1 * np.exp(-v / 20)
    q[1, 2], q[2, 0] = 0.5, 0.002 * np.exp(-v / 20)
    return q - np.diag(q.sum(axis=1))


start = null_space(generator(-100).T)[:, 0]
(drawn,) = [x for x in Out.values() if "open.mine" in str(getattr(x, "axes", ""))]
for v, line in zip([-30, -10, 10], drawn.axes[0].lines, strict=True):
    t, mean = (x[100::200] for x in line.get_data())
    p = np.array([(start / start.sum() @ expm(generator(v) * each))[1] for each in t])
    assert (abs(mean - 100 * p) < 4 * np.sqrt(100 * p * (1 - p) / 500)).all()
"""


def kinds(notebook):
    return [[sorted(x.get("data", x)) for x in cell.get("outputs", ())] for cell in notebook.cells]


@pytest.mark.slow
def test_it_runs_without_a_warning_and_draws_what_its_tables_hold(tmp_path):
    stored, notebook = nbformat.read(NOTEBOOK, 4), nbformat.read(NOTEBOOK, 4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    execute(notebook, tmp_path)
    assert kinds(notebook)[:-1] == kinds(stored)
    assert (tmp_path / "efficiency.pdf").read_bytes().startswith(b"%PDF")


def test_the_page_is_the_notebook():
    page, pictures = as_page(nbformat.read(NOTEBOOK, 4))
    assert page == (HERE / "tutorial.md").read_text("utf-8")
    assert [(HERE / path).read_bytes() for path in pictures] == list(pictures.values()) != []
