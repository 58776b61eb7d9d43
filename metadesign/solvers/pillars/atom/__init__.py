"""One pillar: its outline, the basis of the fields that arrive at it, and its T-matrix in that basis."""
