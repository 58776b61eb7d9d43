"""A run's size and peak memory. It must answer without loading a solver."""

from dataclasses import dataclass, replace

import numpy as np

from metadesign.config.light import UNPOLARIZED
from metadesign.config.setup import Setup
from metadesign.design.formulas.formula import OF_GROUPS, POWERS
from metadesign.errors import InputError
from metadesign.geometry.layout import THETA, X, Y
from metadesign.physics.wave import Wave
from metadesign.runtime.machine import available_memory, available_threads
from metadesign.runtime.team import MOST_HELPERS
from metadesign.solvers.choice import Need, memory_need

_PROCESS_BYTES = Need(unknowns=0, kept=0).peak()  # of a process that has solved nothing
_PICTURE_BYTES = 130e6  # matplotlib and one figure
_POINT_BYTES = 250  # of a point at which the field is sampled: its place, and the sums that make its field
_POINT_CASE_BYTES = 150  # and for each case, the field there with its copies on the way to the file
_PLANE_POINTS = 12  # on the exit plane, in each wavelength
_FLOAT = 8  # bytes
_HISTORY_COPIES = 3  # of each iteration's variables
_HESSIAN_COPIES = 5  # that an update of BFGS holds at once
_LIKELY_ITERATIONS = 1000  # a higher limit is rarely reached
_CHECK_FACTOR = 10  # every result is checked by a solve whose tolerance is so many times tighter


@dataclass(frozen=True)
class Size:
    """What `validate` reports of a run."""

    atoms: int
    cases: int
    factorisations: int
    free_parameters: int
    width_in_wavelengths: float
    unknowns: int
    memory_bytes: float


def estimate_size(setup: Setup, optimising: bool, threads: int | None = None, ranks: int = 1) -> Size:
    """The size of a solve or an optimisation. The memory is that of all the `ranks` that share it on this machine."""
    config = setup.config
    layout = setup.layout
    threads = threads or available_threads()
    wavelength = min(case.incident.wavelength for case in config.all_cases) / max(setup.host_indices)
    ends = np.concatenate([layout.centers.imag - layout.radii, layout.centers.imag + layout.radii])
    width = np.ptp(ends) if len(layout) else 0.0

    check = _need(setup, optimising, config.solver.tolerance / _CHECK_FACTOR, may_refine=True)
    memory = check.peak(threads) + _output_bytes(setup, wavelength)
    if optimising:  # the search has ended before its result is checked, so the two do not add up
        memory = max(memory, _search_bytes(setup, threads, ranks))
    return Size(
        atoms=len(layout),
        cases=len(config.all_cases),
        factorisations=len(_factorised_waves(setup)) if len(layout) else 1,
        free_parameters=int(setup.limits().free.sum()),
        width_in_wavelengths=float(width / wavelength),
        unknowns=int(check.unknowns),
        memory_bytes=float(memory),
    )


def check_fits(setup: Setup, optimising: bool, threads: int | None = None, ranks: int = 1) -> None:
    """Refuses a run that needs more memory than the machine gives."""
    needed = estimate_size(setup, optimising, threads, ranks).memory_bytes
    available = available_memory(ranks)
    if needed > available:
        share = (available - _PROCESS_BYTES) / (needed - _PROCESS_BYTES)
        raise InputError(
            f"{setup.document.name}: this run needs about {needed / 1e9:.3g} GB of memory, "
            f"but has {available / 1e9:.3g} GB. {_what_would_fit(setup, share)}"
            "Ask for more, use fewer atoms, cases or threads, or loosen solver.tolerance"
        )


def _factorised_waves(setup: Setup) -> list[Wave]:
    """The wave of each factorisation. Cases share one if they have the same wave and the same bias."""
    biases = enumerate(setup.config.biases)
    systems = dict.fromkeys((wave, bias) for index, bias in biases for wave in setup.waves(index))
    return [wave for wave, _ in systems]


def _need(setup: Setup, optimising: bool, tolerance: float, may_refine: bool = False) -> Need:
    """What all the run's factorisations take at that tolerance. With `may_refine`, a finer check may follow."""
    if not len(setup.layout):
        return Need(unknowns=0, kept=0)
    limits = setup.limits()
    sizes_are_free = np.delete(limits.free, [THETA, X, Y], axis=1).any()
    gaps_are_free = limits.free[:, THETA + 1 :].any()
    quantities = {quantity.name for quantity in setup.cost.formula} if setup.cost else set()
    return memory_need(
        setup.layout,
        _factorised_waves(setup),
        tolerance,
        reads_powers=bool(quantities & {*POWERS, *OF_GROUPS}),
        resized=bool(optimising and sizes_are_free),
        least_gap=limits.min_gap if optimising and gaps_are_free else np.inf,
        may_refine=may_refine,
    )


def _output_bytes(setup: Setup, wavelength: float) -> float:
    """The pictures, and the fields at the probes, on the map and on the exit plane."""
    config = setup.config
    points = float(len(config.output.probes))
    if config.output.plots:
        points += float(np.prod(config.output.map.points or 0))
    if stored_line := getattr(config.exit_plane, "y", None):
        points += _PLANE_POINTS * np.ptp(stored_line) / wavelength
    solutions = sum(2 if case.incident.polarization == UNPOLARIZED else 1 for case in config.all_cases)
    fields = points * (_POINT_BYTES + _POINT_CASE_BYTES * solutions)
    return fields + config.output.plots * _PICTURE_BYTES


def _search_bytes(setup: Setup, threads: int, ranks: int) -> float:
    """The peak of the optimisation. The trials of `global` run in processes of their own, each with all its tables."""
    config = setup.config
    need = _need(setup, True, config.solver.tolerance)
    searching_process = replace(need, kept=need.kept + need.tables).peak()
    has_trials = config.optimizer.method == "global" and need.tables > 0
    helpers = min(threads - 1, MOST_HELPERS) if has_trials else 0
    other_processes = ranks - 1 or helpers
    others = other_processes * (searching_process if has_trials else _PROCESS_BYTES)

    iterations = min(config.optimizer.max_iterations, _LIKELY_ITERATIONS)
    history = _HISTORY_COPIES * _FLOAT * setup.layout.variables.size * iterations
    free = int(setup.limits().free.sum())
    hessians = _HESSIAN_COPIES * _FLOAT * free**2 if config.optimizer.method == "bfgs" else 0
    return searching_process + others + history + hessians


def _what_would_fit(setup: Setup, share: float) -> str:
    """A sentence on the lens that takes that `share` of this one's memory, which goes with the area of its grid.

    A cell's memory lies in its atoms' own equations, so nothing is said of it.
    """
    grids = [grid for group in setup.config.meta_atoms if (grid := getattr(group, "grid", None))]
    atoms = share * len(setup.layout)
    if not grids or setup.config.repeat or atoms < 1:
        return ""
    diameter = max(grid.aperture for grid in grids) * share**0.5
    return f"About {atoms:,.0f} atoms would fit, a grid {diameter / 1000:.3g} um across. "
