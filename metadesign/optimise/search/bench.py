"""The former place of `trials/tools.py`."""

from metadesign.optimise.trials.tools import Trial
from metadesign.optimise.trials.tools import TrialTools as Bench

__all__ = ["Bench", "Trial"]
