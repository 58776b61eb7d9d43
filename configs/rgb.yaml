# One focus for blue, green and red, 2.4 µm beyond a lens that is 10 µm wide and at most 1 µm thick.
incident: {wavelength: 550 nm, polarization: TE}
meta_atoms:
  - &column
    shape: {kind: ellipse, width: 240 nm, height: 110 nm}
    material: {n: 2.4}
    count: 39
    pitch: 245 nm
    x: -340 nm
    free: [scale_x, scale_y, y]
    bounds:
      scale_x: [0.2, 1.3]
      scale_y: [0.35, 2]
      shift_y: [-200 nm, 200 nm]
  - {<<: *column, x: 0 nm}
  - {<<: *column, x: 340 nm}
constraints: {min_gap: 30 nm, min_feature: 40 nm}
exit_plane: {x: 700 nm, y: [-5 um, 5 um]}
target:
  kind: foci
  points: [[2.9 um, 0]]
cases:
  - incident: {wavelength: 450 nm}
  - incident: {wavelength: 550 nm}
  - incident: {wavelength: 650 nm}
combine: worst
cost: {kind: point_intensity}
optimizer: {method: lbfgs, max_iterations: 120}
solver: {tolerance: 1e-3}
