# Resolved by metadesign: lengths are nm and angles degrees.
dimensions: 3
incident: {wavelength: 532.0, polarization: p, angle: 0.0, azimuth: 0.0, kind: plane_wave}
background: {n: 1.0}
substrate:
  material: {n: 1.46}
  films: []
  z: 0.0
meta_atoms:
- shape: {kind: circle, radius: 80.0}
  material: {n: 2.43}
  count: 1
  theta: 0.0
  scale_x: 1.0
  scale_y: 1.0
  x: 0.0
  y: 0.0
  free: [radius]
  bounds: {}
  thickness: 500.0
  grid: {kind: square, pitch: 250.0, diameter: 1000.0}
target:
  amplitude: 1.0
  kind: foci
  points:
  - [0.0, 0.0, 1300.0]
cost: {kind: point_intensity, field: total}
symmetry: quadrants
combine: mean
constraints: {min_gap: 60.0, min_feature: 60.0}
optimizer: {method: global, max_iterations: 5, seed: 0, starts: 3}
solver: {tolerance: 0.01}
output:
  probes: []
  plots: false
  map: {}
