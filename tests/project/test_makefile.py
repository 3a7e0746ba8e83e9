"""Which Python `make` puts into .venv. The Pythons here are stand-ins that note their calls."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

PYTHON = f"""#!/bin/sh
case "$1 $2" in
  "-c "*) exec {sys.executable} -c "import sys; sys.version_info = (3, MINOR); $2" ;;
  "-m venv") [ "$3" = --clear ] && rm -rf .venv; mkdir -p .venv/bin; cp -n "$0" .venv/bin/python ;;
  "-m pip") echo MINOR >> installs ;;
esac
"""


@pytest.fixture
def make(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    for name, minor in {"python3": 9, "python3.11": 11, "python3.12": 12}.items():
        (tmp_path / name).write_text(PYTHON.replace("MINOR", str(minor)))
        (tmp_path / name).chmod(0o755)
    (tmp_path / "installs").touch()

    def call(*words):
        options = {"cwd": tmp_path, "env": {"PATH": f"{tmp_path}:/usr/bin:/bin"}}
        done = subprocess.run(
            ["make", *words, "install"], capture_output=True, text=True, **options
        )
        return done.stderr or (tmp_path / "installs").read_text().split()

    return call


def test_an_old_python_is_refused_and_another_replaces_it(make, tmp_path):
    assert "needs Python 3.11 or later" in make()
    subprocess.run([tmp_path / "python3", "-m", "venv", ".venv"], cwd=tmp_path, check=True)
    assert make("PYTHON=python3.11") == make("PYTHON=python3.11") == make() == ["11"]
    assert make("PYTHON=python3.12") == ["11", "12"]
    assert "needs Python 3.11" in make("PYTHON=python3") and make() == ["11", "12"]
    assert make("PYTHON=python3.12", "clean") == ["11", "12", "12"]
