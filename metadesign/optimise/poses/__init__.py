"""The global search over poses: angles and scales are scored by cylindrical harmonics, with no solve for each."""
