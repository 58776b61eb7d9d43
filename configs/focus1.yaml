# The paper's lens with one focus, by the paper's recipe: rotation alone, from zero, with BFGS.
incident: {wavelength: 660 nm, polarization: TE}
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 660 nm, height: 200 nm, radius: 82.5 nm}
    material: {n: 2.4}
    count: 128
    pitch: 726 nm
    free: [theta]
exit_plane: {x: 1320 nm, y: [-46464 nm, 46464 nm]}
target:
  kind: foci
  points: [[37 lambda, 0]]
cost: {kind: field_angle}
optimizer: {method: bfgs, max_iterations: 200}
