# Sixteen of the paper's atoms, turned to make one focus. It takes seconds.
incident: {wavelength: 660 nm, polarization: TE}
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 660 nm, height: 200 nm, radius: 82.5 nm}
    material: {n: 2.4}
    count: 16
    pitch: 726 nm
    free: [theta]
exit_plane: {x: 1320 nm, y: [-5808 nm, 5808 nm]}
target:
  kind: foci
  points: [[12 lambda, 0]]
cost: {kind: field_angle}
optimizer: {method: lbfgs, max_iterations: 30}
