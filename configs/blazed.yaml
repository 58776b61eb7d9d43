# A blazed grating in resist, as grey-scale lithography makes it. It starts as the textbook's sawtooth, whose step
# delays the light by one wavelength, and each height is free.
incident: {wavelength: 633 nm, from: substrate}
substrate: {material: {n: 1.5}}
period: 1500 nm
meta_atoms:
  - shape:
      kind: profile
      points:
        [[-750, 50], [-550, 231], [-350, 412], [-150, 593], [50, 773], [250, 954], [450, 1135], [650, 1316], [750, 50]]
    material: {n: 1.5}
    free: [outline]
cases: {incident.polarization: [s, p]}
cost: {maximize: T(1)}
optimizer: {method: bfgs, max_iterations: 40}
solver: {tolerance: 1e-3}
