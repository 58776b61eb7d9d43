"""The boundary element solver. Nothing here knows of costs.

The unknown is one scalar u: Ez for TM, and Hz times the host's impedance for TE. `Solver`, `Field` and the sources
take lengths in nm; every other module measures them in units of 1/k, where k is the host's wavenumber.
"""
