# The RGB metalens of NanoComp's photonics-opt-testbed: three colours, one focus, in a box of 1 by 10 µm.
# Its "enhancement" is the cost over 1.993, the bare substrate's |E|² at the focus.
incident: {wavelength: 550 nm, polarization: TE}

cases:
  - incident: {wavelength: 450 nm}
  - incident: {wavelength: 550 nm}
  - incident: {wavelength: 650 nm}
combine: worst

substrate: {material: {n: 2.4}, x: 0}

# Four rows, 100 nm apart so that the start also suits limits of 100 nm. The first stands on the substrate.
meta_atoms:
  - &standing
    shape: {kind: ridge, linewidth: 140 nm, thickness: 174.7 nm}
    material: {n: 2.4}
    count: 28
    count_range: [4, 50]
    pitch: 355 nm
    free: [scale_x, scale_y, y]
    bounds: {scale_x: [0.574, 5], scale_y: [0.4, 8]}  # at least 100 nm thick: min_feature holds only a ridge's width
  - &floating
    <<: *standing
    shape: {kind: rounded_rectangle, width: 174.7 nm, height: 140 nm, radius: 0}
    x: 362.35 nm
    free: [scale_x, scale_y, x, y]
    bounds: {scale_x: [0.4, 5], scale_y: [0.4, 8]}
  - {<<: *floating, x: 637.35 nm}
  - {<<: *floating, x: 912.35 nm}

symmetry: mirror

constraints:
  min_gap: 70 nm
  min_feature: 70 nm
  region: {x: [0, 1 um], y: [-5 um, 5 um]}

target: {kind: foci, points: [[3.4 um, 0]]}

cost: {kind: point_intensity}

optimizer: {method: global, starts: 2, max_iterations: 70}

solver: {tolerance: 1e-3}
