"""Reads a run directory, finished or still going."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.config.designs import Design, apply_design, at_scene_of, build_layout
from metadesign.config.document import Document
from metadesign.config.model import ConfigModel
from metadesign.config.parsing import parse_config
from metadesign.design.measure.mixture import INTENSITIES, intensity_of
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout
from metadesign.store import hdf5, history
from metadesign.store.designs import DATA, PIXELS, stored_design
from metadesign.store.inputs import CONFIG
from metadesign.store.lock import is_held

SUMMARY = "summary.json"
STILL_GREY = "the pattern still has grey pixels, so its cost is that of no structure that can be made"


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The run's summary, or None if it has none yet. A damaged one gives an `InputError`."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{folder / SUMMARY} is damaged ({error})") from None
    if not isinstance(summary, dict) or summary.get("status") not in ("finished", "stopped", "failed"):
        raise InputError(f"{folder / SUMMARY} is damaged: it has no status")
    return summary


def read_checkpoint(folder: Path) -> tuple[dict[str, Array], dict[str, Array]] | None:
    """The newest datasets and the optimiser's state, if the checkpoint is still there."""
    try:
        with hdf5.opened(folder / history.CHECKPOINT) as file:
            state = hdf5.read_group(file, "optimizer")
            arrays = {name: file[name][()] for name in hdf5.dataset_names(file) if not name.startswith("optimizer/")}
            shape = history.RowShape.from_state(state, len(arrays["design/parameters"]))
        rows = history.read_rows(folder, int(state["iterations"]) + 1, shape)
    except FileNotFoundError:
        return None
    return arrays | shape.datasets(rows), state


class Results:
    """What a job found: `results.summary` is its summary, and `results["gradient"]` one of its datasets."""

    def __init__(self, summary: dict[str, Any], arrays: Mapping[str, Array]) -> None:
        self.summary = summary
        self._in_memory = arrays
        self._names = list(arrays)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Array:
        if name not in self._in_memory:
            raise MissingDataset(f"these results hold no {name}; `keys()` lists what they hold")
        return self._in_memory[name]

    def keys(self) -> list[str]:
        """The paths of the datasets, without the optimiser's internal state."""
        return [name for name in self._names if not name.startswith("optimizer/")]


class Run(Results):
    """A stored run. Its datasets are read from run.h5 as they are asked for."""

    def __init__(self, path: str | PathLike[str]) -> None:
        """`path` is the directory or its run.h5. While there is a checkpoint, it is newer and is read instead."""
        path = Path(path)
        self.path = path.parent if path.name == DATA else path
        if not any((self.path / name).exists() for name in (DATA, SUMMARY)):
            cause = f"it holds no {DATA}" if self.path.is_dir() else "there is no such directory"
            raise InputError(f"{self.path} is not a run: {cause}")
        checkpoint = read_checkpoint(self.path)
        checkpointed, state = checkpoint or ({}, {})
        super().__init__(read_summary(self.path) or {"status": "stopped"}, checkpointed)
        if (self.path / DATA).exists() and not checkpoint:
            with hdf5.opened(self.path / DATA) as file:
                self._names = hdf5.dataset_names(file)
        elif self.summary.get("command") == "resonances":
            raise InputError(f"{self.path} holds resonances and no design; read its resonances.csv and scan.png")
        elif self.summary["status"] == "finished" and not checkpoint:
            raise InputError(f"{self.path} is damaged: {DATA} is missing")
        if checkpoint and self.summary["status"] != "finished":
            self.summary["cost"] = float(self["cost"])
            self.summary["initial_cost"] = float(self["history/cost"][0])
            self.summary |= {name: int(state[name]) for name in ("iterations", "evaluations")}
            warnings = self.summary.get("warnings", [])
            if PIXELS in self and np.any(self[PIXELS] % 1) and STILL_GREY not in warnings:
                self.summary["warnings"] = [*warnings, STILL_GREY]

    def __getitem__(self, name: str) -> Array:
        if name in self._in_memory:
            return self._in_memory[name]
        if name not in self._names:
            raise MissingDataset(f"{self.path} holds no {name}" + ("" if self._names else " yet"))
        with hdf5.opened(self.path / DATA) as file:
            return np.array(file[name][()])


class MissingDataset(InputError, KeyError):
    """A `KeyError`, as from any mapping, but with a plain message."""

    __str__ = InputError.__str__


def _intensity_path(name: str) -> str:
    folder, _, field = name.rpartition("/")
    return f"{folder}/{INTENSITIES[field]}"


class RunView(Run):
    """What the reports need beyond the public `Run`."""

    @property
    def status(self) -> str:
        """The summary's status, or "running" while a job holds the directory."""
        return "running" if self.summary["status"] == "stopped" and is_held(self.path) else self.summary["status"]

    def has_field(self, name: str) -> bool:
        """Whether the run has the vector field at this path, such as fields/map/E, or else its intensity."""
        return name in self or _intensity_path(name) in self

    def intensity(self, name: str) -> Array:
        """The squared size of the vector field at this path. A run with unpolarised light has it stored."""
        stored = _intensity_path(name)
        return self[stored] if stored in self else intensity_of(self[name])

    @cached_property
    def _design(self) -> Design:
        return stored_design(self.keys(), self.__getitem__)

    @cached_property
    def _scene(self) -> tuple[Document, ConfigModel]:
        document = Document.read(self.path / CONFIG)
        config = parse_config(document)
        if config.free and self.keys():
            return at_scene_of(document, config, self._design, DATA)
        return document, config

    @property
    def config(self) -> ConfigModel:
        """The run's config, with the scene's free numbers as its design has them."""
        return self._scene[1]

    @cached_property
    def layout(self) -> Layout:
        design = self._design
        try:
            return apply_design(build_layout(*self._scene, design.extras), design, DATA)
        except InputError as error:
            raise InputError(f"{self.path} is damaged: {CONFIG} and {DATA} differ in their atoms ({error})") from None
