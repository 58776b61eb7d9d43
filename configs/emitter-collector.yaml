# A colour centre 150 nm below the face of a diamond, from which a lens of NA 0.6 collects under 2% of the light.
# Pillars that are etched into that face turn trapped light towards the lens. Every radius is free.
dimensions: 3
incident: {kind: dipole, wavelength: 700 nm, position: [0, 0, -150 nm], direction: x}
substrate:
  material: {n: 2.41}
meta_atoms:
  - shape: {kind: circle, radius: 80 nm}
    thickness: 500 nm
    material: {n: 2.41}
    grid: {pitch: 300 nm, size: [5, 5]}
    free: [radius]
    bounds: {radius: [40 nm, 125 nm]}
symmetry: quadrants
cost: {maximize: collected(0.6)}
constraints: {min_gap: 50 nm}
optimizer: {max_iterations: 20}
