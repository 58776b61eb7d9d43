"""The solver for any periodic cell in three dimensions: a volume integral equation in Fourier terms.

docs/method-cells.md derives it. Lengths are in 1/k of the background, unless a file says nm. Permittivities are
relative to the background's, and H is in units of the H of a unit plane wave there. A field goes as exp(jωt - j k·r).

| File | Knows |
|---|---|
| `solver.py`, `held.py` | The interface, and solves whose resolution is held |
| `term_kind.py`, `plan.py` | Which kind of terms a cell gets, and how many |
| `sizing.py`, `refusals.py` | What memory that takes, and what is no valid cell |
| `axes.py`, `fourier_axis.py`, `panel_axis.py` | The functions of x or of y in which fields are expanded |
| `terms.py`, `transforms.py` | Their products, the classes of those under mirrors, and their values on the grid |
| `panels.py`, `slabs.py` | The nodes between two walls or faces, and the layers along z |
| `sections.py`, `series.py`, `normals.py` | The pattern at one height, its Fourier series, and its walls' directions |
| `pattern.py`, `medium.py` | From the unknown F to E and the polarisation, by Li's rules |
| `green.py`, `faces.py` | From a polarisation to its field |
| `system.py`, `coarse.py`, `cell.py` | The equation of one class, its preconditioner, and all classes together |
| `field.py`, `waves.py`, `inside.py`, `budget.py` | What is read from a solution |
| `gradient.py`, `levels.py` | The gradient by walls and pixels, and by thicknesses |
"""
