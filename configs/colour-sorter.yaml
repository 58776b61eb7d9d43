# A freeform layer of silicon nitride that sorts colours onto the four pixels of an image sensor, as in invrs-gym: blue
# to x, y < 0, red to x, y > 0, and green to the other two. The cost is the worst colour's mean efficiency. The mirror in
# x = y keeps each colour's pixels, so y light does what x light does, and only that is solved.
#   metadesign optimize configs/colour-sorter.yaml
dimensions: 3
incident: {wavelength: 533 nm, polarization: x, from: background}
substrate: {material: SiO2}
period: [2 um, 2 um]
meta_atoms:
  - shape: {kind: freeform, pixels: [200, 200]}
    thickness: 400 nm
    material: Si3N4
    free: [outline]
exit_plane: {z: -2250 nm}
cases:
  - {name: b1, incident: {wavelength: 433 nm}}
  - {name: b2, incident: {wavelength: 467 nm}}
  - {name: g1, incident: {wavelength: 533 nm}}
  - {name: g2, incident: {wavelength: 567 nm}}
  - {name: r1, incident: {wavelength: 633 nm}}
  - {name: r2, incident: {wavelength: 667 nm}}
symmetry: diagonal
constraints: {min_gap: 100 nm, min_feature: 100 nm}
cost:
  maximize: >
    min((b1.flux(-1000, 0, -1000, 0) + b2.flux(-1000, 0, -1000, 0)) / 2,
        (g1.flux(-1000, 0, 0, 1000) + g1.flux(0, 1000, -1000, 0)
         + g2.flux(-1000, 0, 0, 1000) + g2.flux(0, 1000, -1000, 0)) / 2,
        (r1.flux(0, 1000, 0, 1000) + r2.flux(0, 1000, 0, 1000)) / 2)
solver: {tolerance: 1e-2}
