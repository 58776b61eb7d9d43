# The absorber of absorber.yaml as it is made: 3 nm of titanium under the gold lets the strips stick to the silica.
incident: {wavelength: 1550 nm, polarization: p, from: background}
substrate:
  material: Au
  films: [{material: SiO2, thickness: 40 nm}]
period: 700 nm
meta_atoms:
  - shape: {kind: ridge, linewidth: 320 nm, thickness: 43 nm}
    material:
      - {material: Ti, thickness: 3 nm}
      - {material: Au}
    free: [linewidth]
free:
  substrate.films.0.thickness: [10 nm, 100 nm]
cost: {maximize: absorbed}
constraints: {min_gap: 50 nm, min_feature: 50 nm}
optimizer: {method: bfgs, max_iterations: 40}
solver: {tolerance: 1e-4}
output: {map: {show: [H, absorption]}}
