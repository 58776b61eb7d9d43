# The three-dimensional metagrating of NanoComp's photonics-opt-testbed and of invrs-gym:
# silicon on silica sends light of 1050 nm into the first order, at 50°. The published designs are freeform.
dimensions: 3
incident: {wavelength: 1050 nm, polarization: p}
substrate:
  material: {n: 1.45}
period: [1370.7 nm, 525 nm]
meta_atoms:
  - shape: {kind: ellipse, width: [150, 200, 260], height: [150, 220, 300]}
    count: 3
    x: [-430, -90, 310]
    thickness: 325 nm
    material: {n: 3.45}
    free: [width, height, x]
  - shape: {kind: ellipse, width: 90, height: 90}     # between the rows, where they are their own mirror images too
    count: 2
    x: [-260, 640]
    y: 262.5 nm
    thickness: 325 nm
    material: {n: 3.45}
    free: [width, height, x]
symmetry: mirror
target: {kind: order, order: [1, 0]}
cost: {kind: order_efficiency}
constraints: {min_gap: 58 nm, min_feature: 58 nm}
optimizer: {method: global, starts: 40, max_iterations: 100}
