# A metalens of silicon pillars as they are etched, 15 µm across, for 940 nm. Each pillar has walls of 87°, an etch stop
# below and a hard mask on top, and a cladding fills the gaps. The focus lies in that cladding, at a numerical aperture
# of n sin θ = 0.7. The limits hold at every height: the gap at the pillars' bases, and the width at their tops.
dimensions: 3
incident: {wavelength: 940 nm, polarization: x, aperture: 15 um}
substrate:
  material: {n: 1.45}
background: {n: 1.56}
meta_atoms:
  - shape: {kind: circle, radius: 130 nm}
    thickness: 600 nm
    sidewall: 87
    material:
      - {material: {n: 1.45}, thickness: 20 nm}
      - {material: {n: 3.6}}
      - {material: {n: 1.76}, thickness: 30 nm}
    grid: {pitch: 450 nm, diameter: 15 um}
    free: [radius]
    bounds: {radius: [61.5 nm, 195 nm]}
symmetry: quadrants
target: {kind: foci, points: [[0, 0, 15540 nm]]}
cost: {kind: point_intensity}
constraints: {min_gap: 60 nm, min_feature: 60 nm}
optimizer: {method: global, starts: 16, max_iterations: 60}
