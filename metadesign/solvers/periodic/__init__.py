"""The solver for any periodic cell in three dimensions: a volume integral equation in Fourier terms.

docs/method-cells.md derives it. In this folder lengths are in 1/k of the background, permittivities are relative to the
background's, and H is in units of the H of a unit plane wave there. A field goes as exp(jωt - j k·r).

| File | Knows |
|---|---|
| `axes.py`, `terms.py` | The functions of x and y in which fields are expanded, and their mirror classes |
| `slabs.py` | The nodes along z in each patterned slab |
| `plan.py` | How many of each a cell needs, its mirrors, and where its axes crowd |
| `sections.py`, `normals.py` | The pattern at one height, on a grid, and the directions of its walls |
| `medium.py` | From the unknown F to E and the polarisation, by Li's rules |
| `green.py`, `faces.py` | From a polarisation to its field |
| `system.py`, `coarse.py` | The equation, its iterations and their preconditioner |
| `field.py`, `budget.py`, `gradient.py` | What is read from a solution |
"""
