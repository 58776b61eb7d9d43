# lens-on-glass.yaml, searched harder: the number of ridges is free too.
incident: {wavelength: 532 nm, polarization: TE}    # out of the glass, along +x

substrate: {material: {n: 1.46}, x: 0}

meta_atoms:
  - shape: {kind: ridge, linewidth: 100 nm, thickness: 600 nm}
    material: {n: 2.43}
    count: 400
    count_range: [200, 700]
    pitch: 239.4 nm
    free: [scale_y, y]
    bounds: {scale_y: [0.4, 4]}

symmetry: mirror

constraints:
  min_gap: 40 nm
  min_feature: 40 nm
  region: {y: [-47880 nm, 47880 nm]}

exit_plane: {x: 900 nm, y: [-47880 nm, 47880 nm]}

target: {kind: foci, points: [[29328 nm, 0]]}

cost: {kind: overlap}

optimizer: {method: global, starts: 6, max_iterations: 200}

solver: {tolerance: 1e-3}
