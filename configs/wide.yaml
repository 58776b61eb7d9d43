# The paper's single-focus lens, grown to 20,000 wavelengths at the same numerical aperture.
incident: {wavelength: 660 nm, polarization: TE}
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 660 nm, height: 200 nm, radius: 82.5 nm}
    material: {n: 2.4}
    count: 18200
    pitch: 726 nm
    free: [theta]
exit_plane: {x: 1320 nm, y: [-6606.6 um, 6606.6 um]}
target:
  kind: foci
  points: [[5261 lambda, 0]]
cost: {kind: field_angle}
optimizer: {method: lbfgs, max_iterations: 10}
