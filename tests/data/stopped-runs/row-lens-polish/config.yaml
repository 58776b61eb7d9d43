# Resolved by metadesign: lengths are nm and angles degrees.
incident: {wavelength: 600.0, polarization: TM, angle: 0.0, kind: plane_wave}
background: {n: 1.0}
substrate:
  material: {n: 1.5}
  films: []
  x: 0.0
meta_atoms:
- shape: {kind: ridge, linewidth: 130.0, thickness: 500.0, sidewall: 90.0, radius: 0.0}
  material: {n: 2.0}
  count: 10
  pitch: 330.0
  theta: 0.0
  scale_x: 1.0
  scale_y: 1.0
  x: 0.0
  y: 0.0
  free: [linewidth, y]
  bounds: {}
target:
  amplitude: 1.0
  kind: foci
  points:
  - [2200.0, 0.0]
cost: {kind: point_intensity, field: total}
combine: mean
constraints:
  min_gap: 90.0
  min_feature: 90.0
  region:
    y: [-1650.0, 1650.0]
optimizer: {method: global, max_iterations: 12, seed: 0, starts: 2}
solver: {tolerance: 0.001}
output:
  probes: []
  plots: false
  map: {}
