# The deflector of Seo et al., ACS Photonics 9, 452 (2022): silicon on glass sends light at 1100 nm off at 70°.
# For another problem of that paper, change the wavelength, the ridges' index, the period (wavelength / sin angle)
# and the two limits (period / 64).
incident: {wavelength: 1100 nm, polarization: TE}    # E across the ridges: that paper's TM

substrate: {material: {n: 1.45}}

period: 1170.595 nm

meta_atoms:
  - shape: {kind: ridge, linewidth: 120 nm, thickness: 325 nm}
    material: {n: 3.5517265}
    count: 3
    count_range: [1, 12]
    pitch: 300 nm
    free: [linewidth, y]
    bounds: {linewidth: [5 nm, 800 nm]}

constraints: {min_gap: 18.3 nm, min_feature: 18.3 nm}

target: {kind: order, order: 1}

cost: {kind: order_efficiency}

optimizer: {method: global, starts: 192, max_iterations: 700}

solver: {tolerance: 1e-4}
