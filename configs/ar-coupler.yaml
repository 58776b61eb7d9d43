# The in-coupler of a waveguide display: slanted titania on dense glass, for s and p light over 20° of view.
incident: {wavelength: 520 nm, from: background}
substrate: {material: {n: 1.8}}
period: 380 nm
meta_atoms:
  - shape: {kind: ridge, linewidth: 190 nm, thickness: 250 nm}
    material: TiO2
    free: [slant, thickness, linewidth]
    bounds: {thickness: [50 nm, 800 nm], slant: [-60, 60]}
cases: {incident.angle: "-10:10:10", incident.polarization: [s, p]}
cost: {maximize: T(-1)}
constraints: {min_gap: 50 nm, min_feature: 50 nm}
optimizer: {method: bfgs, max_iterations: 40}
solver: {tolerance: 1e-4}
