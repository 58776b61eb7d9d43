"""The Python interface."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config.checks.scene import check_scene
from metadesign.config.checks.start import check_has_cost
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.start import start_optimize, start_solve
from metadesign.store.directory import Destination
from metadesign.store.loading import load_setup
from metadesign.store.run import Run

AnyPath = str | PathLike[str]


class Config:
    """A checked config, from `load_config`."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @property
    def parameters(self) -> Array:
        """theta (rad), scale_x, scale_y, x and y (nm) of every atom; shape (atoms, 5)."""
        return self._setup.layout.parameters.copy()

    @property
    def free(self) -> Array:
        """Which of `parameters` the optimiser may change."""
        return self._setup.limits().free

    def with_parameters(self, parameters: Array) -> "Config":
        """The same config with another design, checked like the first."""
        parameters = np.array(parameters, dtype=float)
        if parameters.shape != self._setup.layout.parameters.shape:
            raise InputError(f"the parameters have shape {parameters.shape}, not {self._setup.layout.parameters.shape}")
        if not np.isfinite(parameters).all() or parameters[:, 1:3].min() <= 0:
            raise InputError("the parameters must be finite, and the scales above zero")
        setup = replace(self._setup, files=dict(self._setup.files))
        setup.take(parameters)
        check_scene(setup)
        return Config(setup)


def load_config(
    source: AnyPath | Mapping[str, Any], *, overrides: Iterable[str] = (), design: AnyPath | None = None
) -> Config:
    """From a YAML file, or a dict of the same form. `overrides` and `design` work as `--set` and `--design` do."""
    return Config(load_setup(source, overrides, Path(design) if design else None))


def solve(config: Config, *, out: AnyPath | None = None, force: bool = False, threads: int | None = None) -> Run:
    """As the `solve` command."""
    return Run(
        start_solve(config._setup, Destination(Path(out) if out else None, force), threads, Monitor())["directory"]
    )


def optimize(
    config: Config, *, out: AnyPath | None = None, force: bool = False, resume: bool = False, threads: int | None = None
) -> Run:
    """As the `optimize` command."""
    return Run(
        start_optimize(config._setup, Destination(Path(out) if out else None, force, resume), threads, Monitor())[
            "directory"
        ]
    )


def open_run(path: AnyPath) -> Run:
    """A stored run: `.path`, `.summary`, `.keys()`, and the datasets of run.h5, as in `run["gradient"]`."""
    return Run(path)


def cost_function(config: Config, *, threads: int | None = None) -> Callable[[Array], tuple[float, Array]]:
    """A function from parameters to the cost and its gradient, both never negated. It reuses work between calls."""
    from metadesign.config.build import build_problem
    from metadesign.design.objective import Objective
    from metadesign.threads import Workers

    check_has_cost(config._setup)
    objective = Objective(build_problem(config._setup), Workers(threads))

    def cost_and_gradient(parameters: Array) -> tuple[float, Array]:
        evaluation = objective(config.with_parameters(parameters).parameters)
        return evaluation.cost, evaluation.gradient

    return cost_and_gradient
