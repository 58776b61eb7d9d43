# Resolved by metadesign: lengths are nm and angles degrees.
incident: {wavelength: 660.0, polarization: TE, angle: 0.0, kind: plane_wave}
background: {n: 1.0}
meta_atoms:
- shape: {kind: rounded_rectangle, width: 660.0, height: 200.0, radius: 82.5}
  material: {n: 2.4}
  count: 12
  pitch: 726.0
  theta: 0.0
  scale_x: 1.0
  scale_y: 1.0
  x: 0.0
  y: 0.0
  free: [theta]
  bounds: {}
exit_plane:
  x: 1320.0
  y: [-4356.0, 4356.0]
target:
  amplitude: 1.0
  kind: foci
  points:
  - [3000.0, 2000.0]
cost: {kind: overlap, field: total}
combine: mean
constraints: {}
optimizer: {method: global, max_iterations: 30, seed: 1, starts: 2}
solver: {tolerance: 0.001}
output:
  probes: []
  plots: false
  map: {}
