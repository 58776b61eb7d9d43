import json
import sys
from dataclasses import dataclass

import pytest
import yaml
from scenes import small

from metadesign.cli.app import main
from metadesign.runtime.threads import serial_blas


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _one_blas_thread():
    """BLAS's own threads crawl while other tests hold the cores."""
    with serial_blas():
        yield


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the program in this process, and checks its exit code."""

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["metadesign", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        outcome = Outcome(stop.value.code or 0, *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return run


@pytest.fixture
def write(tmp_path):
    def write_config(content, name="lens.yaml"):
        path = tmp_path / name
        path.write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
        return path

    return write_config


@pytest.fixture
def config(write):
    """Writes a variant of the small config."""
    return lambda group=None, name="lens.yaml", **sections: write(small(group, **sections), name)
