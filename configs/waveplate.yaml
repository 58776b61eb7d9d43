# A half-wave plate at 633 nm from titania ridges on silica.
# The cost is the weaker transmission, less a penalty on the retardance's error in rad.
incident: {wavelength: 633 nm, from: substrate}
substrate: {material: SiO2}
period: 300 nm
meta_atoms:
  - shape: {kind: ridge, linewidth: 120 nm, thickness: 600 nm}
    material: TiO2
    free: [linewidth, thickness]
    bounds: {thickness: [100 nm, 1000 nm]}
free: {period: [200 nm, 420 nm]}
cases:
  - {name: p, incident: {polarization: p}}
  - {name: s, incident: {polarization: s}}
cost: {maximize: "min(p.T(0) - 10 * angle(-p.t(0) / s.t(0))**2, s.T(0) - 10 * angle(-p.t(0) / s.t(0))**2)"}
constraints: {min_gap: 50 nm, min_feature: 50 nm}
optimizer: {method: bfgs, max_iterations: 60}
solver: {tolerance: 1e-4}
