# Turns a plane wave by 60 degrees.
incident: {wavelength: 660 nm, polarization: TE}
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 800 nm, height: 110 nm, radius: 25 nm}
    material: {n: 2.4}
    count: 64
    pitch: 254 nm
    free: [scale_x, scale_y, x, y]
    bounds:
      scale_x: [0.3, 1.25]
      scale_y: [0.3, 1.9]
      shift_x: [-100 nm, 100 nm]
      shift_y: [-120 nm, 120 nm]
constraints: {min_gap: 40 nm, min_feature: 40 nm}
exit_plane: {x: 700 nm, y: [-8.128 um, 8.128 um]}
target: {kind: plane_wave, angle: 60 deg}
cost: {kind: overlap}
optimizer: {method: global, max_iterations: 80, seed: 0}
solver: {tolerance: 1e-3}
