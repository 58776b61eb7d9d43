"""A search goes on from its stored state: to the same bits, and also from the states of earlier releases."""

import shutil

import h5py
import numpy as np
import pytest
from scenes import DATA, WORKERS

import metadesign
from metadesign.config.build import build_problem
from metadesign.optimise.driver import open_search
from metadesign.optimise.strategy import SearchTask
from metadesign.runtime.team import Team
from metadesign.runtime.threads import serial_blas
from metadesign.store.loading import load_setup
from metadesign.store.migrations import STATE_VERSION, migrated

STOPPED = DATA / "stopped-runs"
# The cost and the evaluations with which the release that stopped each run ends it unbroken.
UNBROKEN = {
    "descent": (0.315260, 7),
    "poses": (0.317503, 116),
    "grating-trials": (0.908694, 169),
    "row-lens-polish": (8.518842, 63),
    "cell-trials": (0.036336, 44),
    "cell-polish": (1.000958, 25),
    "pillar-lens-starts": (9.182280, 10),
}


def stored_state(name):
    with h5py.File(STOPPED / name / "run.h5") as file:
        return {key: dataset[()] for key, dataset in file["optimizer"].items()}


def task_of(name):
    setup = load_setup(STOPPED / name / "config.yaml")
    settings = setup.config.optimizer
    arguments = settings.method, settings.max_iterations, settings.seed, settings.starts, WORKERS, Team()
    return SearchTask(build_problem(setup), setup.limits(), *arguments)


def states_of(task, state=None):
    with serial_blas(), open_search(task, state) as search:
        states = [search.state()]
        while not search.finished:
            search.advance()
            states.append(search.state())
    return states


def assert_same(first, second):
    assert first.keys() == second.keys()
    assert [name for name in first if not np.array_equal(first[name], second[name])] == []


@pytest.mark.parametrize("name", UNBROKEN)
def test_a_run_that_an_earlier_release_stopped_is_resumed(cli, name):
    shutil.copytree(STOPPED / name, "run")
    before = metadesign.open_run("run")["history/cost"]
    outcome = cli("optimize", "run/config.yaml", "--out", "run", "--resume", "--threads", 1, "--json")
    cost, evaluations = UNBROKEN[name]
    assert f"resuming after iteration {len(before) - 1}" in outcome.err
    history = metadesign.open_run("run")["history/cost"]
    assert np.array_equal(history[: len(before)], before) and len(history) > len(before)
    assert outcome.json["cost"] == pytest.approx(cost, rel=1e-2)
    assert outcome.json["evaluations"] == pytest.approx(evaluations, rel=0.2)  # no stage is done again, or left out
    assert ("library_cost" in outcome.json) == ("lens" in name)


@pytest.mark.parametrize("name", UNBROKEN)
def test_a_migrated_state_is_taken_up_whole(name):
    state = migrated(stored_state(name))
    with open_search(task_of(name), state) as search:
        assert_same(search.state(), {key: state[key] for key in state if not key.startswith(("row_", "version"))})


def test_the_earliest_search_over_layouts_counted_no_repeats():
    old = stored_state("grating-trials")
    earliest = {name: array for name, array in old.items() if name != "starts"} | {"counts": old["counts"][:5]}
    assert_same(migrated(earliest), migrated(old) | {"trials.repeats": 0, "trials.starts_ended": False})


def test_strategies_with_no_stored_state_start_from_the_stored_design():
    """An earlier release may have chosen another kind of search for the same config."""
    old = stored_state("poses")
    state = migrated({name: old[name] for name in old if name.startswith(("descent.", "iterations", "evaluations"))})
    last = states_of(task_of("poses"), state)[-1]
    assert last["pose_library.is_done"] and last["descent.values"] <= old["descent.values"]


def test_a_state_of_a_later_release_is_refused():
    with pytest.raises(metadesign.InputError, match="upgrade metadesign"):
        migrated({"version": np.array(STATE_VERSION + 1)})


@pytest.mark.parametrize("name", ["poses", "grating-trials", "cell-trials", "pillar-lens-starts"])
def test_a_search_goes_on_to_the_same_bits_from_any_stage(name):
    task = task_of(name)
    states = states_of(task)
    for step in (2, len(states) * 2 // 3, len(states) - 2):
        assert_same(states_of(task, states[step])[-1], states[-1])
