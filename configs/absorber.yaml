# A perfect absorber at 1550 nm: gold strips on silica on gold. The strip's width, the spacer and the period are free.
incident: {wavelength: 1550 nm, polarization: p, from: background}
substrate:
  material: Au
  films: [{material: SiO2, thickness: 40 nm}]
period: 700 nm
meta_atoms:
  - shape: {kind: ridge, linewidth: 320 nm, thickness: 40 nm}
    material: Au
    free: [linewidth]
free:
  period: [400 nm, 1400 nm]
  substrate.films.0.thickness: [10 nm, 100 nm]
cost: {maximize: absorbed}
constraints: {min_gap: 50 nm, min_feature: 50 nm}
optimizer: {method: bfgs, max_iterations: 40}
solver: {tolerance: 1e-4}
output: {map: {show: [H, absorption]}}
