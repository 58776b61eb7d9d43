# A library of titania crosses with sharp corners. The lengths of the two arms set the phases of x and y light apart.
#   metadesign scan configs/cross-library.yaml --vary meta_atoms.0.shape.width=120:345:25 --vary meta_atoms.0.shape.height=120:345:25
dimensions: 3
incident: {wavelength: 650 nm, polarization: x}
substrate: {material: {n: 1.46}}
period: [400 nm, 400 nm]
meta_atoms:
  - shape: {kind: cross, width: 340 nm, height: 260 nm, linewidth: 100 nm}
    thickness: 600 nm
    material: {n: 2.34}
