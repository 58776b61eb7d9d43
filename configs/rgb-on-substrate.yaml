# The RGB metalens of NanoComp's photonics-opt-testbed: three colours, one focus, in a box of 1 by 10 µm.
# Its "enhancement" is the cost over 1.993, the bare substrate's |E|² at the focus.
incident: {wavelength: 550 nm, polarization: TE}

cases:
  - incident: {wavelength: 450 nm}
  - incident: {wavelength: 550 nm}
  - incident: {wavelength: 650 nm}
combine: worst

substrate: {material: {n: 2.4}, x: 0}

meta_atoms:
  - shape: {kind: ridge, linewidth: 120 nm, thickness: 1000 nm}
    material: {n: 2.4}
    count: 40
    count_range: [10, 70]
    pitch: 250 nm
    free: [linewidth, y]
    bounds: {linewidth: [70 nm, 600 nm]}

symmetry: mirror

constraints:
  min_gap: 70 nm
  min_feature: 70 nm
  region: {y: [-5 um, 5 um]}

target: {kind: foci, points: [[3.4 um, 0]]}

cost: {kind: point_intensity}

optimizer: {method: global, starts: 4, max_iterations: 100}

solver: {tolerance: 1e-3}
