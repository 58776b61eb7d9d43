# Resolved by metadesign: lengths are nm and angles degrees.
incident: {wavelength: 660.0, polarization: TE, angle: 0.0, kind: plane_wave}
background: {n: 1.0}
meta_atoms:
- shape: {kind: ellipse, width: 500.0, height: 240.0}
  material: {n: 2.4}
  count: 5
  pitch: 640.0
  theta: [5.0, 20.0, 40.0, 60.0, 100.0]
  scale_x: 1.0
  scale_y: 1.0
  x: 0.0
  y: 0.0
  free: [theta]
  bounds: {}
exit_plane:
  x: 1000.0
  y: [-1600.0, 1600.0]
target:
  amplitude: 1.0
  kind: foci
  points:
  - [4000.0, 300.0]
cost: {kind: overlap, field: total}
combine: mean
constraints: {}
optimizer: {method: bfgs, max_iterations: 6, seed: 0}
solver: {tolerance: 0.001}
output:
  probes: []
  plots: false
  map: {}
