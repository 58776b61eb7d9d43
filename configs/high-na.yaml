# The paper's aperture, focal length, light and material, with pillars that a wavelength cannot resolve.
incident: {wavelength: 660 nm, polarization: TE}
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 800 nm, height: 120 nm, radius: 20 nm}
    material: {n: 2.4}
    count: 310
    pitch: 299.5 nm
    free: [scale_x, scale_y, x, y]
    bounds:
      scale_x: [0.3, 1.6]
      scale_y: [0.3, 2.5]
      shift_x: [-400 nm, 400 nm]
      shift_y: [-300 nm, 300 nm]
constraints: {min_gap: 40 nm, min_feature: 40 nm}
exit_plane: {x: 1320 nm, y: [-46464 nm, 46464 nm]}
target:
  kind: foci
  points: [[37 lambda, 0]]
cost: {kind: overlap}
optimizer: {method: lbfgs, max_iterations: 300}
solver: {tolerance: 1e-3}
