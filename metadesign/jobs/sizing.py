"""A problem's size and peak memory, from fitted rules of thumb: it must answer without loading the solver."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.gaps import touching_discs
from metadesign.geometry.layout import THETA, X, Y
from metadesign.geometry.seats import is_sharp_row, side_by_side, strip_direction
from metadesign.runtime.machine import available_memory

_BASE_BYTES = 270e6  # Python, the libraries and the compiled loops
_PICTURE_BYTES = 130e6
_COMPLEX = 16
_TABULATED_WIDTHS = 80  # however many a row has; the rest are interpolated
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


def _tree_entries(atoms: int, sides: tuple[float, float], leaf_rank: float, digits: float) -> float:
    """Halves the scene as the solver does. A rank grows with the border across which a part meets the rest."""
    entries, part, rank = 0.0, list(sides), 0.0
    for level in range(int(np.ceil(np.log2(max(atoms, 2))))):
        part[int(np.argmax(part))] /= 2
        nodes = min(2 ** (level + 1), atoms)
        border = sum(2 * part[1 - axis] * (1 - part[axis] / sides[axis]) for axis in (0, 1))
        rank = leaf_rank + 0.55 * border + 0.75 * digits * np.log2(atoms / nodes) ** 0.8
        rank += 0.45 * digits * max(border - 2 * leaf_rank, 0)  # a long border also brings the atoms along it
        entries += 5.5 * nodes * rank**2
    return entries


def _scales(setup: Setup, case: int) -> tuple[float, float, Array]:
    """The host's wavenumber, the digits of the finest solve, and the phase of a wave once round each outline."""
    config, layout = setup.config, setup.layout
    k = 2 * np.pi * setup.host_indices[case] / config.all_cases[case].incident.wavelength
    perimeters = np.array([np.abs(shape.samples[1]).mean(axis=1).sum() for shape in layout.shapes])[layout.groups]
    indices = np.maximum(
        np.sqrt(np.abs([values[case] for values in setup.permittivities])) / setup.host_indices[case], 1
    )
    waves = k * perimeters * layout.parameters[:, 1:3].mean(axis=1) * indices[layout.config_groups]
    return k, 1 - np.log10(config.solver.tolerance), waves


def _distinct_atoms(setup: Setup, optimising: bool) -> int:
    resized = optimising and np.delete(setup.limits().free, [THETA, X, Y], axis=1).any()
    return len(setup.layout) if resized else len(setup.layout.variants[0])


def _row_size(setup: Setup, case: int, optimising: bool) -> tuple[float, float]:
    """As `_tree_size`, for layers, periods and sharp corners."""
    layout, (_, digits, waves) = setup.layout, _scales(setup, case)
    pieces = np.array([len(shape.pieces) + shape.detail / 2 for shape in layout.shapes])[layout.groups]
    nodes = digits * (3.5 * np.clip(pieces, 4, 24) + 0.42 * waves)
    tabulated = min(_distinct_atoms(setup, optimising), _TABULATED_WIDTHS)
    entries = np.sum(nodes**2) * (0.5 + 0.65 * side_by_side(layout)) + 12 * tabulated * np.mean(nodes**2)
    return 2 * nodes.sum() / 1.3, _COMPLEX * (entries + 30 * nodes.max() ** 2)


def _tree_size(setup: Setup, case: int, optimising: bool) -> tuple[float, float]:
    """Unknowns and bytes of one factorisation, at the finest tolerance that the run will use."""
    layout, (k, digits, waves) = setup.layout, _scales(setup, case)
    pieces = np.array([len(shape.pieces) + shape.detail / 2 for shape in layout.shapes])[layout.groups]
    nodes = np.where(pieces > 1, (8 * pieces + waves) * 0.23 * 1.4**digits, 10 + waves + 5 * digits)
    sample = layout.subset(np.arange(min(len(layout), 200)))
    crowded = len(np.unique(touching_discs(sample.centers, 1.07 * sample.radii))) / len(sample)
    nodes *= 1 + 0.4 * crowded * (pieces > 1)  # long sides that face each other need more
    blocks = np.array([2 if shape.half_turn_symmetric else 4 for shape in layout.shapes])[layout.groups]
    operators = _distinct_atoms(setup, optimising) * np.mean(blocks * nodes**2 + 60 * digits * nodes)
    leaf_rank = 2 * k * layout.radii.mean() + (3 + 3 * crowded) * digits
    along = layout.centers / strip_direction(layout.centers, layout.radii)
    sides = k * (np.ptp(along.real) + 2 * layout.radii.mean()), k * (np.ptp(along.imag) + 2 * layout.radii.mean())
    leaves = len(layout) * leaf_rank * (20 * digits + 3 * crowded * nodes.mean())
    entries = 1.4 * (operators + leaves) + _tree_entries(len(layout), sides, leaf_rank, digits) + 16 * nodes.sum()
    return 2 * nodes.sum() / 1.4, _COMPLEX * entries


def estimate_size(setup: Setup, optimising: bool) -> Size:
    config, layout = setup.config, setup.layout
    waves = {
        (case.incident.wavelength, case.incident.polarization, bias): index
        for index, (case, bias) in enumerate(zip(config.all_cases, config.biases, strict=True))
    }
    wavelength = min(wavelength for wavelength, *_ in waves) / max(setup.host_indices)
    in_row = config.faces or config.period or is_sharp_row(layout, 2 * np.pi / wavelength)
    size = _row_size if in_row else _tree_size
    unknowns, memory = np.array([size(setup, case, optimising) for case in waves.values()]).T
    width = (
        np.ptp(np.concatenate([layout.centers.imag - layout.radii, layout.centers.imag + layout.radii])) / wavelength
    )
    points = len(config.output.probes) + (
        12 * (config.exit_plane.y[1] - config.exit_plane.y[0]) / wavelength if config.exit_plane else 0
    )
    points += float(np.prod(config.output.map.points or 0)) * config.output.plots
    free = int(setup.limits().free.sum())
    total = (
        _BASE_BYTES + config.output.plots * _PICTURE_BYTES + memory.sum() + points * (250 + 150 * len(config.all_cases))
    )
    if optimising:
        total += 3 * 8 * layout.parameters.size * min(
            config.optimizer.max_iterations, _LIKELY_ITERATIONS
        ) + 40 * free**2 * (config.optimizer.method == "bfgs")
    return Size(len(layout), len(config.all_cases), len(waves), free, float(width), int(unknowns.max()), float(total))


def check_fits(setup: Setup, optimising: bool) -> None:
    needed, available = estimate_size(setup, optimising).memory_bytes, available_memory()
    if needed > available:
        raise InputError(
            f"{setup.document.name}: this run needs about {needed / 1e9:.3g} GB of memory, "
            f"but has {available / 1e9:.3g} GB. "
            "Ask for more, use fewer atoms or cases, or loosen solver.tolerance"
        )
