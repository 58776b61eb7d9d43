"""A scene whose atoms came out thicker than drawn, where the thickness is no variable of their outlines."""

from dataclasses import replace

from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave


def thickened(wave: Wave, error: float) -> Wave:
    """The wave for pillars that are thicker by `error` nm. Raises ValueError if they vanish or meet a face.

    Pillars grow at the end that lies on no face, and those that span a film stay as they are. A section in two
    dimensions has its thickness in its outlines, so its wave stays too.
    """
    if not isinstance(wave, SolidWave):
        return wave
    stands = wave.base in wave.levels
    hangs = wave.top in wave.levels
    if stands and hangs:
        return wave
    base = wave.base - error if hangs else wave.base
    top = wave.top if hangs else wave.top + error
    if top <= base or any(base < level < top for level in wave.levels):
        raise ValueError("the atoms vanish or meet a face")
    return replace(wave, base=base, top=top)
