# The paper's three-focus problem with all five parameters free.
incident: {wavelength: 660 nm, polarization: TE}
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 660 nm, height: 200 nm, radius: 82.5 nm}
    material: {n: 2.4}
    count: 128
    pitch: 726 nm
    free: [theta, scale_x, scale_y, x, y]
    bounds:
      scale_x: [0.3, 1]
      scale_y: [0.3, 1.5]
      shift_x: [-300 nm, 300 nm]
      shift_y: [-300 nm, 300 nm]
constraints: {min_gap: 40 nm}
exit_plane: {x: 1320 nm, y: [-46464 nm, 46464 nm]}
target:
  kind: foci
  points: [[37 lambda, 35.18 lambda], [37 lambda, 0], [37 lambda, -35.18 lambda]]
cost: {kind: field_angle}
optimizer: {method: global, max_iterations: 150, seed: 0}
