# The in-coupler of ar-coupler.yaml, etched into its own glass and then coated with titania by atomic layer deposition.
incident: {wavelength: 520 nm, from: background}
substrate: {material: {n: 1.8}}
period: 380 nm
meta_atoms:
  - shape: {kind: ridge, linewidth: 130 nm, thickness: 300 nm, slant: 25}
    material: {n: 1.8}
    free: [slant, thickness, linewidth]
    bounds: {thickness: [50 nm, 800 nm], slant: [-60, 60]}
coating: {material: TiO2, thickness: 30 nm}
free:
  coating.thickness: [10 nm, 80 nm]
cases: {incident.angle: "-10:10:10", incident.polarization: [s, p]}
cost: {maximize: T(-1)}
constraints: {min_gap: 50 nm, min_feature: 50 nm}
optimizer: {method: bfgs, max_iterations: 30}
solver: {tolerance: 1e-3}
