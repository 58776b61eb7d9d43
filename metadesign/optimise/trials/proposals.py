"""The ways in which a trial finds a new design. A trial takes the first of `STARTS` or of `MOVES` that applies.

benchmarks/heuristics.py measures each with and without, and docs/method.md gives what it gains. Numbers with no other
reason given were chosen by trial.
"""

from abc import ABC, abstractmethod

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.lenses.splice import spliced
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.point import Point
from metadesign.optimise.trials import moves
from metadesign.optimise.trials.guided import guided_edits
from metadesign.optimise.trials.tools import Trial, TrialTools

Random = np.random.Generator
LIBRARY_TRIAL = 1  # the number of the trial that takes a lens's plain library design; the config's own is 0
_FULL_DESCENT = 50  # steps; most small designs level off sooner
_SHORT_DESCENT = 14  # enough to settle a local change of a long design


class Proposal(ABC):
    def applies(self, tools: TrialTools, trial: Trial, random: Random) -> bool:
        return True

    @abstractmethod
    def propose(self, tools: TrialTools, trial: Trial, random: Random) -> Array | None:
        """A design within the limits, or None if this draw gave none."""

    def improve(self, tools: TrialTools, trial: Trial, start: Array) -> Point:
        """The trial's result, from the design that was proposed."""
        if not tools.is_long:
            return tools.descend(start, _FULL_DESCENT, trial.bar)
        return tools.descend(start, _SHORT_DESCENT if trial.parent else _FULL_DESCENT)


class GaussianWalk(Proposal):
    """All trials of a slow solver. Few can be afforded, so each moves every unknown, and stays nearer to its parent.

    They descend by dense BFGS, which needs fewer solves for a cell's few unknowns.
    """

    START_SPREAD = 1.0  # in `Space.length`, about the config's design
    MOVE_SPREAD = 0.45  # about the best design
    MOST_STEPS = 40
    # A descent gives up if after that many steps it is still that share behind the bar.
    STEPS_BEFORE_JUDGING = 13
    HOPELESS_SHARE = 0.25

    def applies(self, tools: TrialTools, trial: Trial, random: Random) -> bool:
        return tools.is_slow

    def propose(self, tools: TrialTools, trial: Trial, random: Random) -> Array | None:
        if trial.parent:
            return moves.gaussian_walk(tools.space, trial.parent.parameters, self.MOVE_SPREAD, random)
        given = tools.space.layout.variables
        return moves.gaussian_walk(tools.space, given, self.START_SPREAD, random) if trial.number else given

    def improve(self, tools: TrialTools, trial: Trial, start: Array) -> Point:
        hopeless = trial.bar + self.HOPELESS_SHARE * abs(trial.bar)
        descent = Descent.start(tools.evaluate(start), tools.space, dense=True)
        for steps in range(self.MOST_STEPS):
            if descent.levelled or steps >= self.STEPS_BEFORE_JUDGING and descent.point.value > hopeless:
                break
            descent = descent.advance(tools.evaluate, tools.space)
        return descent.point


class GivenStart(Proposal):
    """The config's own design comes first, so that the search is never much worse than plain descent."""

    def applies(self, tools: TrialTools, trial: Trial, random: Random) -> bool:
        return trial.number == 0

    def propose(self, tools: TrialTools, trial: Trial, random: Random) -> Array | None:
        return tools.space.layout.variables


class CellLibrary(Proposal):
    """Descent cannot wrap a lens's phase, but a library of periodic cells can. Later starts vary its pitch or phase."""

    PITCHES = 0.65, 1.25  # of the config's: below, the limits leave too few widths; above, higher orders set in

    def applies(self, tools: TrialTools, trial: Trial, random: Random) -> bool:
        return tools.library is not None

    def propose(self, tools: TrialTools, trial: Trial, random: Random) -> Array | None:
        plain = tools.library
        assert plain is not None
        stretch = random.uniform(*self.PITCHES) if tools.has_counts else 1.0
        phase = plain.phase if tools.has_counts else 1 - random.random()
        varied = tools.library_variant(stretch, phase, random) if trial.number > LIBRARY_TRIAL else None
        return moves.feasible(plain.variables if varied is None else varied, tools.space)


class RandomRow(Proposal):
    """A small design's optima differ mostly in their number of atoms, so starts draw it at random."""

    def applies(self, tools: TrialTools, trial: Trial, random: Random) -> bool:
        return tools.has_counts and not tools.is_long

    def propose(self, tools: TrialTools, trial: Trial, random: Random) -> Array | None:
        return moves.random_row(tools.space, random)


class StraightWalk(Proposal):
    """It suits any design. A start moves all unknowns, and a later trial only a few of a good design's."""

    SHARE_OF_SMALL = 0.3
    SHARE_OF_LONG = 0.08

    def propose(self, tools: TrialTools, trial: Trial, random: Random) -> Array | None:
        if trial.parent is None:
            return moves.straight_walk(tools.space, 1.0, random)
        share = self.SHARE_OF_LONG if tools.is_long else self.SHARE_OF_SMALL
        return moves.straight_walk(tools.space.around(trial.parent.parameters), share, random)


class Splice(Proposal):
    """Each stretch of a lens comes from the parent or its mate, whichever does better there."""

    def applies(self, tools: TrialTools, trial: Trial, random: Random) -> bool:
        return trial.mate is not None

    def propose(self, tools: TrialTools, trial: Trial, random: Random) -> Array | None:
        assert trial.mate is not None
        return _spliced(tools, _parent(trial), trial.mate)


class Edits(Proposal):
    """They add, remove, split and merge atoms. In a lens, only the stretches that gained from them are kept."""

    def improve(self, tools: TrialTools, trial: Trial, start: Array) -> Point:
        child = super().improve(tools, trial, start)
        mixed = _spliced(tools, _parent(trial), child) if tools.is_lens else None
        return child if mixed is None else tools.descend(mixed, _SHORT_DESCENT // 2)


class GuidedEdits(Edits):
    """In a long design a blind edit seldom pays, so they go where the fields predict a gain."""

    def applies(self, tools: TrialTools, trial: Trial, random: Random) -> bool:
        # A lens takes turns with random edits, whose failures the splice drops.
        is_random_turn = tools.is_lens and trial.number % 2 == 1
        return tools.problem.has_one_adjoint_per_case and tools.has_counts and tools.is_long and not is_random_turn

    def propose(self, tools: TrialTools, trial: Trial, random: Random) -> Array | None:
        parent = _parent(trial)
        fields = tools.fields(parent.parameters, gradient=True)
        return guided_edits(parent, fields, tools.space.around(parent.parameters), random)


class RandomEdits(Edits):
    SHARE = 0.85  # of a small design's trials; the rest are walks, which also change the other groups

    def applies(self, tools: TrialTools, trial: Trial, random: Random) -> bool:
        return tools.has_counts and (tools.is_long or random.random() < self.SHARE)

    def propose(self, tools: TrialTools, trial: Trial, random: Random) -> Array | None:
        return moves.random_edits(tools.space.around(_parent(trial).parameters), random)


def _parent(trial: Trial) -> Point:
    assert trial.parent is not None
    return trial.parent


def _spliced(tools: TrialTools, first: Point, second: Point) -> Array | None:
    first_fields, second_fields = (tools.fields(point.parameters, gradient=False) for point in (first, second))
    return moves.feasible(spliced(first_fields, second_fields, tools.space), tools.space)


STARTS: list[Proposal] = [GaussianWalk(), GivenStart(), CellLibrary(), RandomRow(), StraightWalk()]
MOVES: list[Proposal] = [GaussianWalk(), Splice(), GuidedEdits(), RandomEdits(), StraightWalk()]
