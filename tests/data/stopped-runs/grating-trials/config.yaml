# Resolved by metadesign: lengths are nm and angles degrees.
incident: {wavelength: 600.0, polarization: TE, angle: 0.0, kind: plane_wave}
background: {n: 1.0}
substrate:
  material: {n: 1.5}
  films: []
  x: 0.0
period: 750.0
meta_atoms:
- shape: {kind: ridge, linewidth: 100.0, thickness: 400.0, sidewall: 90.0, radius: 0.0}
  material: {n: 2.4}
  count: 1
  count_range: [1, 3]
  theta: 0.0
  scale_x: 1.0
  scale_y: 1.0
  x: 0.0
  y: 0.0
  free: [linewidth, y]
  bounds: {}
target: {kind: order, order: 1, side: transmitted}
cost: {kind: order_efficiency, field: total}
combine: mean
constraints: {min_gap: 60.0, min_feature: 60.0}
optimizer: {method: global, max_iterations: 14, seed: 0, starts: 4}
solver: {tolerance: 0.001}
output:
  probes: []
  plots: false
  map: {}
