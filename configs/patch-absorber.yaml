# Square gold patches on a spacer over a gold mirror. The plasmon in the gap under each patch absorbs the light.
#   metadesign scan configs/patch-absorber.yaml --vary incident.wavelength=700:1100:10
dimensions: 3
incident: {wavelength: 830 nm, polarization: x, from: background}
substrate:
  material: Au
  films:
    - {material: SiO2, thickness: 15 nm}
period: [300 nm, 300 nm]
meta_atoms:
  - shape: {kind: square, width: 100 nm}
    thickness: 30 nm
    material: Au
solver: {tolerance: 3e-3}
