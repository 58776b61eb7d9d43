"""A run's size and peak memory. It must answer without loading a solver."""

from dataclasses import dataclass

import numpy as np

from metadesign.config.model import ExitPlaneSection
from metadesign.config.setup import Setup
from metadesign.design.formulas.formula import OF_GROUPS, POWERS
from metadesign.errors import InputError
from metadesign.geometry.layout import THETA, X, Y
from metadesign.physics.solid import SolidWave
from metadesign.runtime.machine import available_memory, available_threads
from metadesign.runtime.team import MOST_HELPERS
from metadesign.solvers.choice import LAYERED, choose
from metadesign.solvers.sizing import Load, Need

_BASE_BYTES = 270e6  # of a process: Python, the libraries and the compiled loops
_PICTURE_BYTES = 130e6
_LIKELY_ITERATIONS = 1000  # a higher limit is rarely reached


@dataclass(frozen=True)
class Size:
    atoms: int
    cases: int
    factorisations: int
    free_parameters: int
    width_in_wavelengths: float
    unknowns: int
    memory_bytes: float


def _needs(setup: Setup, optimising: bool, tolerance: float) -> list[Need]:
    """Of each factorisation."""
    if not len(setup.layout):
        return [Need(0, 0)]
    limits = setup.limits()
    resized = bool(optimising and np.delete(limits.free, [THETA, X, Y], axis=1).any())
    least_gap = limits.min_gap if optimising and limits.free[:, THETA + 1 :].any() else np.inf
    needs_layers = bool(
        setup.cost and {*POWERS, *OF_GROUPS}.intersection(quantity.name for quantity in setup.cost.formula)
    )
    systems = dict.fromkeys((setup.wave(index), bias) for index, bias in enumerate(setup.config.biases))
    return [
        (LAYERED if needs_layers and not isinstance(wave, SolidWave) else choose(setup.layout, wave)).need(
            Load(setup.layout, wave, tolerance, resized, least_gap)
        )
        for wave, _ in systems
    ]


def _search_bytes(setup: Setup, threads: int, ranks: int) -> float:
    """Beyond this process's base. The trials of `global` run in processes of their own, each with all its tables."""
    config = setup.config
    free = int(setup.limits().free.sum())
    needs = _needs(setup, True, config.solver.tolerance)
    in_one = sum(need.kept + need.tables for need in needs) + max(need.passing for need in needs)
    has_trials = config.optimizer.method == "global" and needs[0].tables > 0
    others = ranks - 1 or has_trials * min(threads - 1, MOST_HELPERS)
    history = 3 * 8 * setup.layout.variables.size * min(config.optimizer.max_iterations, _LIKELY_ITERATIONS)
    hessians = 5 * 8 * free**2 * (config.optimizer.method == "bfgs")
    return in_one + others * (_BASE_BYTES + has_trials * in_one) + history + hessians


def estimate_size(setup: Setup, optimising: bool, threads: int | None = None, ranks: int = 1) -> Size:
    """The memory is that of all the `ranks` that share the run on this machine."""
    config = setup.config
    layout = setup.layout
    threads = threads or available_threads()
    wavelength = min(case.incident.wavelength for case in config.all_cases) / max(setup.host_indices)
    ends = np.concatenate([layout.centers.imag - layout.radii, layout.centers.imag + layout.radii])
    width = np.ptp(ends) if len(layout) else 0.0
    points = len(config.output.probes) + float(np.prod(config.output.map.points or 0)) * config.output.plots
    points += 12 * np.ptp(config.exit_plane.y) / wavelength if isinstance(config.exit_plane, ExitPlaneSection) else 0
    needs = _needs(setup, optimising, config.solver.tolerance / 10)  # of the check
    checking = sum(need.kept for need in needs) + min(threads, len(layout)) * max(need.passing for need in needs)
    checking += config.output.plots * _PICTURE_BYTES + points * (250 + 150 * len(config.all_cases))
    return Size(
        atoms=len(layout),
        cases=len(config.all_cases),
        factorisations=len(needs),
        free_parameters=int(setup.limits().free.sum()),
        width_in_wavelengths=float(width / wavelength),
        unknowns=int(max(need.unknowns for need in needs)),
        memory_bytes=float(_BASE_BYTES + max(checking, _search_bytes(setup, threads, ranks) if optimising else 0)),
    )


def check_fits(setup: Setup, optimising: bool, threads: int | None = None, ranks: int = 1) -> None:
    needed = estimate_size(setup, optimising, threads, ranks).memory_bytes
    available = available_memory(ranks)
    if needed > available:
        raise InputError(
            f"{setup.document.name}: this run needs about {needed / 1e9:.3g} GB of memory, "
            f"but has {available / 1e9:.3g} GB. "
            f"{_what_would_fit(setup, (available - _BASE_BYTES) / (needed - _BASE_BYTES))}"
            "Ask for more, use fewer atoms, cases or threads, or loosen solver.tolerance"
        )


def _what_would_fit(setup: Setup, share: float) -> str:
    """Of a lens on a grid, whose memory goes with its area."""
    grids = [grid for group in setup.config.meta_atoms if (grid := getattr(group, "grid", None))]
    if not grids or share <= 0:
        return ""
    diameter = max(grid.aperture for grid in grids) * share**0.5
    return f"About {share * len(setup.layout):,.0f} atoms would fit, a grid {diameter / 1000:.3g} um across. "
