"""The ways in which a trial finds a new design. A trial takes the first of its list that applies.

benchmarks/heuristics.py measures each with and without, and docs/method.md gives what it gains.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.local.point import Point
from metadesign.optimise.search import lenses, moves
from metadesign.optimise.search.bench import Bench, Trial
from metadesign.optimise.search.guided import guided

Random = np.random.Generator
_FULL_DESCENT = 50  # steps; most small designs level off sooner
_SHORT_DESCENT = 14  # enough to settle a local change of a long design


class Strategy:
    def applies(self, bench: Bench, trial: Trial, random: Random) -> bool:
        return True

    def propose(self, bench: Bench, trial: Trial, random: Random) -> Array | None:
        """A design within the limits, or None if this draw gave none."""
        raise NotImplementedError

    def improve(self, bench: Bench, trial: Trial, start: Array) -> Point:
        if not bench.is_long:
            return bench.descend(start, _FULL_DESCENT, trial.bar)
        return bench.descend(start, _SHORT_DESCENT if trial.parent else _FULL_DESCENT)


def _parent(trial: Trial) -> Point:
    assert trial.parent is not None
    return trial.parent


class GivenStart(Strategy):
    """The config's own design comes first, so that the search is never much worse than plain descent."""

    def applies(self, bench: Bench, trial: Trial, random: Random) -> bool:
        return trial.number == 0

    def propose(self, bench: Bench, trial: Trial, random: Random) -> Array | None:
        return bench.space.layout.variables


class CellLibrary(Strategy):
    """Descent cannot wrap a lens's phase, but a library of periodic cells can. Later starts vary its pitch or phase."""

    PITCHES = 0.65, 1.25  # of the config's: below, the limits leave too few widths; above, higher orders set in

    def applies(self, bench: Bench, trial: Trial, random: Random) -> bool:
        return bench.library is not None

    def propose(self, bench: Bench, trial: Trial, random: Random) -> Array | None:
        assert bench.library is not None
        stretch = random.uniform(*self.PITCHES) if bench.has_counts else 1.0
        phase = bench.library.phase if bench.has_counts else random.uniform(0, 2 * np.pi)
        varied = trial.number > 1 and lenses.library_design(bench.problem, bench.space, stretch, phase, bench.workers)
        return moves.feasible((varied or bench.library).variables, bench.space)


class RandomRow(Strategy):
    """A small design's optima differ mostly in their number of atoms, so starts draw it at random."""

    def applies(self, bench: Bench, trial: Trial, random: Random) -> bool:
        return bench.has_counts and not bench.is_long

    def propose(self, bench: Bench, trial: Trial, random: Random) -> Array | None:
        return moves.scattered(bench.space, random)


class RandomWalk(Strategy):
    """It suits any design. A start moves all unknowns, and a later trial only a few of a good design's."""

    def propose(self, bench: Bench, trial: Trial, random: Random) -> Array | None:
        if trial.parent is None:
            return moves.shaken(bench.space, 1.0, random)
        return moves.shaken(bench.space.around(trial.parent.parameters), 0.08 if bench.is_long else 0.3, random)


class Splice(Strategy):
    """The stretches of a lens hardly feel each other, so each can come from whichever design does better there."""

    def applies(self, bench: Bench, trial: Trial, random: Random) -> bool:
        return trial.mate is not None

    def propose(self, bench: Bench, trial: Trial, random: Random) -> Array | None:
        assert trial.mate is not None
        return _spliced(bench, _parent(trial), trial.mate)


def _spliced(bench: Bench, first: Point, second: Point) -> Array | None:
    fields = [bench.fields(point.parameters, gradient=False) for point in (first, second)]
    return moves.feasible(lenses.spliced(fields[0], fields[1], bench.space), bench.space)


class Edits(Strategy):
    """They add, remove, split and merge atoms. In a lens, only the stretches that gained from them are kept."""

    def improve(self, bench: Bench, trial: Trial, start: Array) -> Point:
        child = super().improve(bench, trial, start)
        mixed = _spliced(bench, _parent(trial), child) if bench.is_lens else None
        return child if mixed is None else bench.descend(mixed, _SHORT_DESCENT // 2)


class GuidedEdits(Edits):
    """In a long design a blind edit seldom pays, so they go where the fields predict a gain."""

    def applies(self, bench: Bench, trial: Trial, random: Random) -> bool:
        takes_turns = bench.is_lens  # with random edits, whose failures the splice drops
        has_adjoint = bench.problem.cost is not None and not bench.problem.cost.written  # one for each case
        return has_adjoint and bench.has_counts and bench.is_long and not (takes_turns and trial.number % 2)

    def propose(self, bench: Bench, trial: Trial, random: Random) -> Array | None:
        parent = _parent(trial)
        return guided(parent, bench.fields(parent.parameters, True), bench.space.around(parent.parameters), random)


class RandomEdits(Edits):
    SHARE = 0.85  # of a small design's trials; the rest are walks, which also change the other groups

    def applies(self, bench: Bench, trial: Trial, random: Random) -> bool:
        return bench.has_counts and (bench.is_long or random.random() < self.SHARE)

    def propose(self, bench: Bench, trial: Trial, random: Random) -> Array | None:
        return moves.edited(bench.space.around(_parent(trial).parameters), random)


STARTS: list[Strategy] = [GivenStart(), CellLibrary(), RandomRow(), RandomWalk()]
MOVES: list[Strategy] = [Splice(), GuidedEdits(), RandomEdits(), RandomWalk()]
