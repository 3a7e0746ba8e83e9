import shutil

import pytest

from ionsweep import specs
from simcore import documents
from tests.support import DATA, cli


def test_a_spec_from_several_files_runs_and_warns_last(run, tmp_path):
    files = [DATA / "nmodl" / name for name in ("squid.mod", "sk.mod")]
    done = cli("import", *files, "--spec", "-o", tmp_path / "spec.yaml")
    assert done.returncode == 0 and done.stderr.splitlines()[-1].startswith("WARNING")
    points = run(specs.load(tmp_path / "spec.yaml")).table("points").to_pylist()
    assert [(x["firing_efficiency"], x["flags"]) for x in points] == [(1, "assumed_value")]


def test_a_spec_may_name_a_mod_file():
    with pytest.warns(UserWarning, match="cai"):
        assert "sk" in specs.load({"model": str(DATA / "nmodl" / "sk.mod")})["model"]["channels"]


def test_a_model_that_fails_the_checks_is_written_and_no_source_is_overwritten(tmp_path):
    shutil.copytree(DATA / "nmodl", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "sk.mod"
    file.write_text(file.read_text().replace("(0.5, 0.2)", "(-0.5, 0.2)"))
    done = cli("import", file, "-o", tmp_path / "sk.yaml")
    assert done.returncode == 2 and "until it is edited" in done.stderr
    assert "sk" in documents.read(tmp_path / "sk.yaml")["channels"]
    done = cli("import", tmp_path / "squid.mod", "-o", tmp_path / "ramp.inc")
    assert done.returncode == 2 and (tmp_path / "ramp.inc").read_text().startswith("FUNCTION")
