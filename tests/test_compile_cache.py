"""A fault in the cache of compiled loops may cost time and nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from metadesign.errors import StorageError
from metadesign.runtime import jit_cache
from metadesign.runtime.jit import compiled

HELPER = "from metadesign.runtime.jit import inlined\n@inlined\ndef helper():\n    return {}\n"
CALLER = """
from metadesign.runtime.jit import compiled
from toy.helper import helper
@compiled
def caller():
    return helper()
"""


def doubled(number):
    return 2 * number


@pytest.fixture
def compiles(monkeypatch):
    """Whether a new process would have to compile, with these folders."""

    def attempt(*folders):
        monkeypatch.setattr(jit_cache, "folders", lambda: map(Path, folders))
        notices = []
        with jit_cache.announcing(notices.append):
            assert compiled(doubled)(21) == 42
        return bool(notices)

    return attempt


def test_a_change_in_a_helper_reaches_its_callers_in_other_files():
    Path("toy").mkdir()
    Path("toy/__init__.py").touch()
    Path("toy/caller.py").write_text(CALLER)
    for value in (1, 22):
        Path("toy/helper.py").write_text(HELPER.format(value))
        command = [sys.executable, "-c", "from toy.caller import caller; print(caller())"]
        assert int(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": "cache"})) == value
    assert len(os.listdir("cache/metadesign")) == 1


@pytest.mark.parametrize("damage", [lambda _: b"", lambda own: own[:999], lambda own: own[:999] + b"??" + own[1001:]])
def test_a_damaged_entry_is_made_again(compiles, damage):
    assert compiles("cache") and not compiles("cache")
    (entry,) = Path("cache").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert compiles("cache") and not compiles("cache")


def test_a_full_or_read_only_folder_is_still_read(compiles, monkeypatch):
    def full(*_):
        raise StorageError("No space left on device")

    assert compiles("warm")
    monkeypatch.setattr(jit_cache, "write_atomically", full)
    assert compiles("cold") and not compiles("cold", "warm")


def test_processors_do_not_share_entries(compiles, monkeypatch):
    assert compiles("cache")
    monkeypatch.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda _: ("another", "processor"))
    assert compiles("cache") and len(os.listdir("cache")) == 2


def test_warm_leaves_nothing_to_compile(cli, config):
    assert "the compiled loops are in" in cli("warm", config()).out
    command = [sys.executable, "-m", "metadesign", "optimize", config()]
    assert "compiling" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr
