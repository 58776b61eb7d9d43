# A geometric-phase metalens of 188 titania fins on silica, 5 µm across, for left-handed light.
# The search starts from the textbook angles, half the lens's phase; then each fin's angle, width and height are free.
dimensions: 3
incident: {wavelength: 532 nm, polarization: left}
substrate:
  material: {n: 1.46}
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 250 nm, height: 95 nm, radius: 40 nm}
    thickness: 600 nm
    material: {n: 2.43}
    grid: {pitch: 325 nm, diameter: 5 um}
    free: [theta, width, height]
    bounds: {width: [215 nm, 280 nm], height: [81 nm, 112 nm]}
target: {kind: foci, points: [[0, 0, 3100 nm]]}
cost: {kind: point_intensity}
constraints: {min_gap: 40 nm}
optimizer: {method: global, starts: 4, max_iterations: 20}
solver: {tolerance: 3e-3}
