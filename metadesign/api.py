"""The Python interface."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, overload

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.config.checks.patterns import check_densities_count
from metadesign.config.checks.start import check_has_cost
from metadesign.config.designs import Design
from metadesign.config.loading import with_design
from metadesign.config.setup import Setup
from metadesign.config.unknowns import Unknowns
from metadesign.errors import ComputationError, InputError
from metadesign.geometry.layout import PARAMETERS
from metadesign.jobs.monitor import Monitor
from metadesign.jobs.sizing import check_fits
from metadesign.jobs.start import start_optimize, start_solve
from metadesign.runtime.team import Team
from metadesign.store.directory import Destination
from metadesign.store.loading import load_setup
from metadesign.store.run import DATA, Results, Run
from metadesign.store.scans import SCAN, SCAN_DATA, StoredScan

AnyPath = str | PathLike[str]


class Config:
    """A checked config, from `load_config`."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @property
    def parameters(self) -> Array:
        """theta (rad), scale_x, scale_y, x and y (nm) of every atom; shape (atoms, 5)."""
        return Design.of(self._setup.layout).parameters

    @property
    def free(self) -> Array:
        """Which of `parameters` the optimiser may change, as booleans of the same shape."""
        return self._setup.limits().free[:, : len(PARAMETERS)]

    @property
    def shape_variables(self) -> dict[str, Array]:
        """By name, such as "linewidth": one value in nm or rad for each atom, or NaN where its shape has none.

        Under "pixels" are the densities of any freeform patterns, with the shape (patterns, along x, along y).
        """
        return Design.of(self._setup.layout).shape_variables

    @property
    def materials(self) -> list[dict[str, Any]]:
        """Each named material and file: `name`, `source`, `assumptions`, and `n` and `k` at each `wavelength_nm`."""
        return copy.deepcopy(self._setup.materials)

    def with_parameters(self, parameters: Array, shape_variables: Mapping[str, Array] | None = None) -> "Config":
        """The same config with another design, checked like the first. Shape variables that are not given stay."""
        parameters = np.array(parameters, dtype=float)
        design = Design.of(self._setup.layout)
        if parameters.shape != design.parameters.shape:
            raise InputError(f"the parameters have shape {parameters.shape}, not {design.parameters.shape}")
        scales = parameters[:, 1:3]
        if not np.isfinite(parameters).all() or (scales <= 0).any():
            raise InputError("the parameters must be finite, and the scales above zero")
        given = {name: np.array(values, dtype=float) for name, values in (shape_variables or {}).items()}
        pixels = design.pixels if design.pixels is None else given.pop("pixels", design.pixels)
        if pixels is not None and (pixels.ndim != 3 or not np.isfinite(pixels).all()):
            raise InputError("the pixels must be finite, with the shape (patterns, along x, along y)")
        for name, values in given.items():
            if name not in design.shape_variables or values.shape != (len(parameters),) or np.isinf(values).any():
                raise InputError(f"{name!r} must be one of the config's `shape_variables`, with a value for each atom")
        return Config(with_design(self._setup, Design(parameters, design.extras | given, pixels=pixels)))

    @property
    def unknowns(self) -> Array:
        """All that is free as one vector, in nm and rad, with ties counted once. See `unknown_names`."""
        return self._unknowns.vector.copy()

    @property
    def unknown_names(self) -> list[str]:
        """The name of each of the `unknowns`, such as "linewidth[3]" for atom 3, or "period"."""
        return list(self._unknowns.names)

    def with_unknowns(self, vector: Array) -> "Config":
        """The same config with those values, checked like the first."""
        return Config(with_design(self._setup, Design.of(self._unknowns.layout_at(vector))))

    @cached_property
    def _unknowns(self) -> Unknowns:
        return Unknowns(self._setup)


def load_config(
    source: AnyPath | Mapping[str, Any], *, overrides: Iterable[str] = (), design: AnyPath | None = None
) -> Config:
    """Reads a YAML file, or a dict of the same form. `overrides` and `design` work as `--set` and `--design` do."""
    return Config(load_setup(source, overrides, Path(design) if design else None))


@overload
def solve(config: Config, *, out: AnyPath | None = None, force: bool = False, threads: int | None = None) -> Run: ...


@overload
def solve(config: Config, *, store: bool, threads: int | None = None) -> Results: ...


def solve(
    config: Config, *, out: AnyPath | None = None, force: bool = False, store: bool = True, threads: int | None = None
) -> Results:
    """Solves the config's design into a run directory, as the `solve` command does, and opens that run.

    With `store=False` it writes nothing and draws nothing, and returns the summary and the datasets in memory.
    """
    if store:
        destination = Destination(Path(out) if out else None, force)
        return _finished(start_solve(config._setup, destination, threads, Monitor()))
    if out or force:
        raise InputError("with store=False nothing is written, so there is no `out` or `force`; leave them out")
    check_fits(config._setup, False, threads)
    from metadesign.jobs.solve import solve_in_memory

    return solve_in_memory(config._setup, threads)


def scan(
    config: Config,
    vary: Mapping[str, Any],
    *,
    tie: Mapping[str, str] | None = None,
    out: AnyPath | None = None,
    force: bool = False,
    resume: bool = False,
    threads: int | None = None,
) -> StoredScan:
    """Solves a grid of values into a directory, as the `scan` command does, and opens that scan.

    `vary` gives each dotted key a sequence of values, or a text as for `--vary`. `tie` gives keys their formulas. A
    point that fails raises nothing: its results are NaN, and the summary's `status` is "failed".
    """
    from metadesign.sweep.grid import make_grid, vary_options
    from metadesign.sweep.scan import Scan, run_scan

    if not isinstance(tie, Mapping | None):
        raise InputError("`tie` is a dict from keys to formulas, such as {'meta_atoms.0.shape.height': '0.5 * width'}")
    points = make_grid(vary_options(vary), [f"{key}={formula}" for key, formula in (tie or {}).items()])
    setup = config._setup
    design = Design.of(setup.layout) if ("design",) in setup.files else None
    destination = Destination(Path(out) if out else None, force, resume)
    summary = run_scan(Scan(setup.document, [], design), points, destination, threads, Monitor(), Team())
    stored = StoredScan(Path(summary["directory"]))
    stored.summary |= {key: value for key, value in summary.items() if key != "rows"}
    return stored


def optimize(
    config: Config, *, out: AnyPath | None = None, force: bool = False, resume: bool = False, threads: int | None = None
) -> Run:
    """Optimises the config's design into a run directory, as the `optimize` command does, and opens that run."""
    destination = Destination(Path(out) if out else None, force, resume)
    return _finished(start_optimize(config._setup, destination, threads, Monitor()))


def open_run(path: AnyPath) -> Run | StoredScan:
    """A stored run or scan: `.path`, `.summary`, `.keys()`, and its datasets, as in `run["gradient"]`."""
    path = Path(path)
    folder = path.parent if path.name == SCAN_DATA else path
    is_scan = (folder / SCAN_DATA).exists() or (folder / SCAN).exists()
    return StoredScan(folder) if is_scan and not (folder / DATA).exists() else Run(path)


def cost_function(config: Config, *, threads: int | None = None) -> Callable[..., tuple[Any, ...]]:
    """A function from parameters to the cost and its gradient, both never negated. It reuses work between calls.

    Given shape variables as a second argument, it returns their gradients as a third value. It raises
    `ComputationError` for a design on which the solver cannot meet its tolerance.
    """
    from metadesign.config.build import build_problem
    from metadesign.design.objective import Objective
    from metadesign.jobs.differentiable import require_tolerance
    from metadesign.runtime.threads import Workers

    check_has_cost(config._setup)
    check_densities_count(config._setup)
    objective = Objective(build_problem(config._setup), Workers(threads))

    def cost_and_gradient(parameters: Array, shape_variables: Mapping[str, Array] | None = None) -> tuple[Any, ...]:
        layout = config.with_parameters(parameters, shape_variables)._setup.layout
        evaluation = objective(layout.variables)
        require_tolerance(evaluation.cases)
        gradient = Design.of(layout, evaluation.gradient)
        if shape_variables is None:
            return evaluation.cost, gradient.parameters
        return evaluation.cost, gradient.parameters, gradient.shape_variables

    return cost_and_gradient


def differentiable(
    config: Config, formulas: str | Sequence[str], *, library: str = "numpy", threads: int | None = None
) -> Callable[[Any], Any]:
    """A function from a vector like `config.unknowns` to the formulas' values, which may be complex.

    With "jax" or "torch", that library can differentiate it. With "numpy" it returns the values and a pullback, which
    takes weights w to the gradient of Re Σ w × value. It writes nothing.
    """
    from metadesign.jobs.differentiable import wrapped

    return wrapped(config._setup, formulas, library, threads)


def _finished(summary: dict[str, Any]) -> Run:
    """Opens the run of a job's summary, or raises its error if it failed."""
    if summary["status"] == "failed":
        raise ComputationError(f"{summary['directory']}: {summary['error']}")
    return Run(summary["directory"])
