"""A lens drawn from a library: each atom is the periodic cell whose phase suits its place.

A lens has one or more *goals*, such as a focus or a wavefront, and each belongs to a case. In the local periodic
approximation a goal's field is

    Σ over the atoms of (the atom's coupling to the goal) × (the amplitude of its cell in that case).

Given the phase at which a goal is to be met, each atom can choose its cell on its own. That phase is free, since only
the power counts. With several goals, choosing the cells and the phases in turn climbs to a local best: this is the
weighted Gerchberg-Saxton algorithm. All phases here are in cycles.

`row.py` gives the tables and couplings of a row of ridges, and `grid.py` those of a grid of pillars.
"""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.lenses.cells import CellTable
from metadesign.runtime.threads import slices

_PHASES = 32  # tried for the first goal; half a step of error costs 1% at most
_ROUNDS = 6  # of choosing the cells and the phases; by trial
_TRIES = 8  # from random phases, where there are several goals; by trial
_ATOMS_AT_ONCE = 4096  # which bounds the memory that comparing all entries takes


@dataclass(frozen=True, eq=False)
class LensLibrary:
    variables: Array  # the design whose other variables are kept; (atoms, variables)
    tables: list[CellTable]  # together with their riders they hold every atom
    couplings: Array  # (goals, atoms)
    goal_cases: Array  # the number of each goal's case
    case_weights: Array

    def best_phase(self) -> float:
        """That at which the first goal alone gets the strongest field."""

        def strength(phase: float) -> float:
            weights = self.couplings[0] * np.exp(-2j * np.pi * phase)
            gains = (np.outer(weights[table.atoms], table.amplitudes[self.goal_cases[0]]).real for table in self.tables)
            return sum(of_entries.max(axis=1).sum() for of_entries in gains)

        return max(np.arange(_PHASES) / _PHASES, key=strength)

    def design(self, phase: float, random: np.random.Generator) -> Array:
        """The variables that meet the first goal at that phase. The phases of any others start at random."""
        others = len(self.couplings) - 1
        starts = [phase + np.append(0, random.random(others)) for _ in range(_TRIES if others else 1)]
        _, variables = max(map(self._climb, starts), key=lambda climb: climb[0])
        return variables

    def _climb(self, phases: Array) -> tuple[float, Array]:
        """The weakest goal's field and the design, at the end of a climb from those phases.

        The first goal keeps its phase, so that the designs of different starts stay apart.
        """
        aims = np.exp(2j * np.pi * phases)
        wanted = np.sqrt(self.case_weights[self.goal_cases])  # a case's weight is on its power
        weights = wanted.copy()
        for _ in range(_ROUNDS if len(aims) > 1 else 1):
            variables, fields = self._choose_cells(weights, aims)
            moduli = np.abs(fields) + 1e-300
            aims = np.append(aims[0], fields[1:] / moduli[1:])
            strengths = moduli / wanted
            weights *= np.sqrt(strengths.mean() / strengths)  # so that no goal starves
        return float(strengths.min()), variables

    def _choose_cells(self, weights: Array, aims: Array) -> tuple[Array, Array]:
        """The design with the largest Re Σ weight × conj(aim) × field over the goals, and each goal's field."""
        variables = self.variables.copy()
        fields = np.zeros(len(aims), complex)
        for table in self.tables:
            couplings = self.couplings[:, table.atoms]
            amplitudes = table.amplitudes[self.goal_cases]
            on_amplitudes = couplings.T * weights * aims.conj()
            parts = slices(len(table.atoms), _ATOMS_AT_ONCE)
            entries = np.concatenate([(on_amplitudes[part] @ amplitudes).real.argmax(axis=1) for part in parts])
            table.put(variables, entries)
            fields += np.sum(couplings * amplitudes[:, entries], axis=1)
        return variables, fields
