# The deflector at 1000 nm and 60°, designed so that it still works when the etch is 5 nm off either way.
incident: {wavelength: 1000 nm, polarization: TE}

substrate: {material: {n: 1.45}}

period: 1154.7 nm

meta_atoms:
  - shape: {kind: ridge, linewidth: 120 nm, thickness: 325 nm}
    material: {n: 3.5859457}
    count: 3
    count_range: [1, 8]
    pitch: 300 nm
    free: [linewidth, y]
    bounds: {linewidth: [5 nm, 800 nm]}

constraints: {min_gap: 40 nm, min_feature: 40 nm}

target: {kind: order, order: 1}

cost: {kind: order_efficiency}

cases: [{bias: -5 nm}, {bias: 0}, {bias: 5 nm}]
combine: worst

optimizer: {method: global, starts: 96, max_iterations: 300}

solver: {tolerance: 1e-4}
