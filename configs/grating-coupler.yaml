# The grating coupler of EMopt's tutorial (Michaels and Yablonovitch): a beam in oxide, into a film of silicon.
incident: {kind: gaussian, wavelength: 1550 nm, polarization: s, from: background, angle: 8, waist: 5.2 um, center: [0, 0]}
background: {n: 1.444}
substrate:
  material: {n: 3.476}
  x: -2280 nm
  films:
    - {material: {n: 1.444}, thickness: 2 um}
    - {material: {n: 3.476}, thickness: 280 nm}
meta_atoms:
  - shape: {kind: ridge, linewidth: 90 nm, thickness: 180 nm}
    material: {n: 1.444}
    theta: 180
    count: 30
    pitch: 580 nm
    y: -400 nm
    free: [linewidth, y, thickness]
    shared: [thickness]
free: {substrate.films.0.thickness: [1700 nm, 2400 nm]}
target: {kind: mode, direction: +y}
cost: {kind: mode_efficiency}
constraints: {min_gap: 10 nm, min_feature: 10 nm}
optimizer: {method: lbfgs, max_iterations: 220}
solver: {tolerance: 1e-3}
