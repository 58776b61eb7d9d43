"""Limits on input, far above real use. Each is checked before anything of that size is made."""

FILE_BYTES = 16 * 2**20
NESTING = 20
VALUES = 1_200_000  # in one YAML file, with its aliases expanded
ATOMS = 200_000
CASES = 200
FOCI = 1000
OUTLINE_POINTS = 200
TABLE_ROWS = 250_000
LARGEST_ATOM = 100.0  # across, in wavelengths inside it or in the host
SMALLEST_ATOM = 1e-5  # in wavelengths
LARGEST_SCENE = 2e5  # in wavelengths from the origin: atoms, exit plane, foci and sources
FARTHEST_PROBE = 1e8  # in wavelengths
MAP_POINTS = 25_000_000
DENSE_VARIABLES = 5000  # for `bfgs`
SWEEP_POINTS = 10_000
