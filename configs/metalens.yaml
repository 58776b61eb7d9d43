# A metalens of 1,264 round titania pillars on silica, 10 µm across, with a numerical aperture of 0.8.
# The search starts from a library of periodic cells, and then moves every radius with all couplings kept.
dimensions: 3
incident: {wavelength: 532 nm, polarization: x}
substrate:
  material: {n: 1.46}
meta_atoms:
  - shape: {kind: circle, radius: 70 nm}
    thickness: 600 nm
    material: {n: 2.43}
    grid: {pitch: 250 nm, diameter: 10 um}
    free: [radius]
    bounds: {radius: [20.2 nm, 104.8 nm]}
symmetry: quadrants
target: {kind: foci, points: [[0, 0, 4350 nm]]}
cost: {kind: point_intensity}
constraints: {min_gap: 40 nm, min_feature: 40 nm}
optimizer: {method: global, starts: 16, max_iterations: 60}
