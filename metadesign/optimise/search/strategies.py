"""The former place of `trials/proposals.py`."""

from metadesign.optimise.trials.proposals import GuidedEdits, Splice

__all__ = ["GuidedEdits", "Splice"]
