# A cylindrical lens of titania ridges on glass, with a numerical aperture of 0.857. One mask can make it.
incident: {wavelength: 532 nm, polarization: TE}    # out of the glass, along +x

substrate: {material: {n: 1.46}, x: 0}

meta_atoms:
  - shape: {kind: ridge, linewidth: 100 nm, thickness: 600 nm}
    material: {n: 2.43}
    count: 400
    pitch: 239.4 nm
    free: [scale_y, y]
    bounds: {scale_y: [0.4, 3]}

symmetry: mirror

constraints:
  min_gap: 40 nm
  min_feature: 40 nm
  region: {y: [-47880 nm, 47880 nm]}

exit_plane: {x: 900 nm, y: [-47880 nm, 47880 nm]}

target: {kind: foci, points: [[29328 nm, 0]]}

cost: {kind: overlap}

optimizer: {method: global, starts: 2, max_iterations: 150}

solver: {tolerance: 1e-3}
