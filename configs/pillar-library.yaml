# A library of round titania pillars on silica: phase and transmission against the radius.
#   metadesign scan configs/pillar-library.yaml --vary meta_atoms.0.shape.radius=20:105:2.5
dimensions: 3
incident: {wavelength: 532 nm, polarization: x}
substrate:
  material: {n: 1.46}
period: [250 nm, 250 nm]
meta_atoms:
  - shape: {kind: circle, radius: 90 nm}
    thickness: 600 nm
    material: {n: 2.43}
