"""Limits on input, far above real use. Each is checked before anything of that size is made."""

FILE_BYTES = 16 * 2**20  # of a config that a user wrote
DATA_BYTES = 128 * 2**20  # of a table, or of a config that a run wrote
NESTING = 20  # of lists and mappings in a YAML file
VALUES = 1_200_000  # in one YAML file, with its aliases expanded
STORED_VALUES = 12_000_000  # in a config that a run wrote, with all its defaults
ATOMS = 200_000  # in one scene
CASES = 200
FOCI = 1000  # of one target
OUTLINE_POINTS = 200  # of a polygon or a spline; a profile with more is fitted
TABLE_ROWS = 250_000
LARGEST_ATOM = 100.0  # across, in wavelengths inside it or in the host
SMALLEST_ATOM = 1e-5  # in wavelengths
LARGEST_SCENE = 2e5  # in wavelengths from the origin: atoms, exit plane, foci and sources
FARTHEST_PROBE = 1e8  # in wavelengths
MAP_POINTS = 25_000_000
DENSE_VARIABLES = 5000  # for `bfgs`
SWEEP_POINTS = 10_000
FILMS = 400
THINNEST_FILM = 0.01  # nm
SLICES = 40  # of a ridge; and coats
PROFILE_POINTS = 5000  # of a measured profile, before it is fitted
POLYGONS = 200_000  # in a GDSII or DXF file, with its arrays written out
THICKEST_STACK = 200.0  # films and atoms together along x, in wavelengths inside the layers
LARGEST_LAYERED_SCENE = 2e4  # in wavelengths from the origin, with layers or a period
PERIODS = (0.01, 100.0)  # in wavelengths

# In three dimensions. Lengths are in wavelengths.
CELL_PERIODS = (0.05, 8.0)
LARGEST_PILLAR = 8.0  # across, inside it or in the host
THINNEST_PILLAR = 1e-3
THICKEST_COLUMN = 25.0  # films and atoms together, inside them
COLUMN_FACES = 48  # with the atoms' base and top
PIXELS = 1_000_000  # of a freeform pattern
PIXELS_TIMES_ATOMS = 4_000_000  # in a cell, since each atom's row of variables has a place for each pixel
LARGEST_SOLID_SCENE = 2000.0  # from the origin
