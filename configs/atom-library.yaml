# One periodic cell of the ridges of lens-on-glass.yaml, in TM: the meta-atom example of MESTI (Lin, Wang and Hsu 2022).
#   metadesign scan configs/atom-library.yaml --vary meta_atoms.0.shape.linewidth=40,49.1,60.7,73.1,87.4,107.1,138.2,172.3
incident: {wavelength: 532 nm, polarization: TM}    # E along the ridges

substrate: {material: {n: 1.46}}

period: 239.4 nm

meta_atoms:
  - shape: {kind: ridge, linewidth: 100 nm, thickness: 600 nm}
    material: {n: 2.43}

solver: {tolerance: 1e-4}
