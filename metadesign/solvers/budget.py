"""Where a solution's power goes. Every solver fills in this one account, and `design.measure.shares` reads it.

A power is given as the area of a unit plane wave in the background that carries as much: nm² in three dimensions, and
nm in two. What cannot be told is NaN.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from metadesign.physics.stack import DOWN, UP
from metadesign.physics.traced import Traced
from metadesign.physics.wave import Wave

UNDEFINED = Traced(np.nan)
# A lossy layer also absorbs waves too steep to be summed. No resonance is taken to raise their intensity by more.
MOST_ENHANCEMENT = 100.0


class Flow(NamedTuple):
    """Light that goes somewhere. An unbounded plane wave has no whole power, so its own part is kept as a share."""

    bare_share: float  # of the incident light, with no atoms
    added: Traced  # the power that the atoms add to that

    def over(self, incident: Traced) -> Traced:
        """As a share of the `incident` power."""
        return self.bare_share + self.added / incident


class Channel(NamedTuple):
    """A guided mode of the bare stack that runs one way along y."""

    number: int
    way: int  # 1 towards +y, or -1
    effective_index: float


class PowerBudget(ABC):
    wave: Wave

    @property
    @abstractmethod
    def whole(self) -> Traced:
        """All that the source gives, or gives to one period. It is NaN for a plane wave on a finite scene."""

    @abstractmethod
    def leaving(self, side: int) -> Flow:
        """All the light that travels off into the half-space on that side."""

    @property
    @abstractmethod
    def in_atoms(self) -> Traced:
        """What the atoms absorb, from the field in them."""

    def scattered(self, side: int) -> Traced:
        """What the scattered field alone carries into the half-space on that side."""
        return UNDEFINED

    @property
    def guided(self) -> Traced:
        """What the atoms, or a source among them, send along lossless layers."""
        return UNDEFINED

    @property
    def guided_by_atoms(self) -> Traced:
        """The part of `guided` that the scattered field alone would carry."""
        return self.guided

    @property
    def scattering(self) -> Traced:
        """The power that counts to the scattering cross-section."""
        return self.scattered(DOWN) + self.scattered(UP)

    @property
    def channels(self) -> list[Channel]:
        """The modes whose power can be told one by one."""
        return []

    def in_mode(self, number: int, way: int) -> Traced:
        """The power in one of the `channels`, where the atoms end."""
        return UNDEFINED

    @property
    def absorbed(self) -> Flow:
        """In the atoms and the layers together."""
        return Flow(0.0, self.in_atoms) if self.wave.stack.lossless else self.not_leaving

    @property
    def into_substrate(self) -> Flow:
        """The part of `absorbed` that enters an absorbing substrate."""
        films = self.wave.stack.permittivities[1:]
        if np.any(np.imag(films)):
            return Flow(0.0, UNDEFINED)
        return Flow(self.absorbed.bare_share, self.absorbed.added - self.in_atoms)

    @property
    def not_leaving(self) -> Flow:
        """What reaches neither half-space, and so is absorbed or guided."""
        down = self.leaving(DOWN)
        up = self.leaving(UP)
        return Flow(1 - down.bare_share - up.bare_share, -down.added - up.added)
