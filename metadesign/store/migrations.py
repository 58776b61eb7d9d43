"""Brings the search's stored state, the group `optimizer` of a checkpoint or of run.h5, up to this release's layout.

A state is a flat set of named arrays, which `optimise/driver.py` writes and reads. It carries the version of its
layout. To change that layout, raise `STATE_VERSION`, add a function from the last version to `_MIGRATIONS`, and add
runs that the last release stopped mid-search to tests/data/stopped-runs.

Version 1, which had no number, came from four kinds of search. Beside the descent that all stored, they had:

    plain descent    nothing more
    over layouts     counts, starts, pool.N.*
    over poses       draws, misses, share, baseline_iterations, baseline.*
    over pillars     trials, rough_values, waiting.N.*
"""

from collections.abc import Callable

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import InputError

STATE_VERSION = 2
_State = dict[str, Array]
_POINT = ("parameters", "values", "gradients")  # the arrays of one solved design


def stamped(state: _State) -> _State:
    """A state of this release, as it is to be stored."""
    return state | {"version": np.array(STATE_VERSION)}


def predates_cell_solver(state: _State) -> bool:
    """Whether a stored state is older than the solver for any cell, so that another solver gave its costs."""
    return _version_of(state) == 1


def _version_of(state: _State) -> int:
    return int(state.get("version", 1))


def migrated(state: _State) -> _State:
    """A stored state of any release up to this one, in this release's layout."""
    version = _version_of(state)
    if version > STATE_VERSION:
        raise InputError("a newer metadesign stored this search, and this one cannot resume it; upgrade metadesign")
    for older in range(version, STATE_VERSION):
        state = _MIGRATIONS[older](state)
    return stamped(state)


def _from_version_1(old: _State) -> _State:
    """Version 2 keeps each strategy's arrays under its name. A strategy that has none starts afresh."""
    kept = ("iterations", "evaluations", "library", "row_atoms", "row_columns")
    state = {name: array for name, array in old.items() if name in kept or name.startswith("descent.")}
    state["failed_escapes"] = np.array(0)
    if "counts" in old:
        return state | _from_layout_search(old)
    if "draws" in old:
        return state | _from_pose_search(old)
    if "trials" in old:
        return state | _from_pillar_search(old)
    return state


def _from_layout_search(old: _State) -> _State:
    """The earliest of these states counted no repeats, never ended the starts early, and had no `starts`."""
    done, misses, is_polishing, pooled, waiting, *rest = old["counts"].tolist()
    state = _trials_tally(
        done,
        misses=misses,
        repeats=rest[0] if rest else 0,
        starts_ended="starts" in old and done >= int(old["starts"]),
        handed_over=bool(is_polishing),
    )
    for number in range(pooled):
        state |= _renamed_point(old, f"pool.{number}", f"trials.pool.{number}")
    for number in range(waiting):  # they were numbered on from the pool
        state |= _renamed_point(old, f"pool.{pooled + number}", f"trials.unreported.{number}")
    if is_polishing:
        state["anchor"] = old["descent.parameters"]
    return state


def _from_pose_search(old: _State) -> _State:
    """Its first random draw was the library's, and each later one a jump's."""
    draws = int(old["draws"])
    baseline = {name: array for name, array in old.items() if name.startswith("baseline.")}
    return baseline | {
        "baseline.steps": old["baseline_iterations"],
        "pose_library.is_done": np.array(draws > 0),
        "jumps.count": np.array(max(draws - 1, 0)),
        "jumps.share": old["share"],
        "failed_escapes": old["misses"],
    }


def _from_pillar_search(old: _State) -> _State:
    """A lens stored the rough value of each start. Anything else ran trials, and built on the last that it queued."""
    done, waiting = old["trials"].tolist()
    if not done:
        return {}
    if len(old["rough_values"]):
        return {"lens_starts.rough_values": old["rough_values"]}
    has_descended = int(old["iterations"]) > done
    state = _trials_tally(done, misses=0, repeats=0, starts_ended=False, handed_over=has_descended)
    state |= _renamed_point(old, f"waiting.{waiting - 1}" if waiting else "descent", "trials.pool.0")
    for number in range(waiting):
        state |= _renamed_point(old, f"waiting.{number}", f"trials.unreported.{number}")
    return state


def _trials_tally(done: int, **others: int | bool) -> _State:
    return {f"trials.{name}": np.array(count) for name, count in {"done": done, **others}.items()}


def _renamed_point(old: _State, before: str, after: str) -> _State:
    return {f"{after}.{part}": old[f"{before}.{part}"] for part in _POINT}


_MIGRATIONS: dict[int, Callable[[_State], _State]] = {1: _from_version_1}  # each gives the next version
