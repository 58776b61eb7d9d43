# A titania fin that turns left-handed light into right-handed. That light's phase then follows twice the fin's angle:
#   metadesign optimize configs/half-wave-fin.yaml --out runs/half-wave-fin
#   metadesign scan configs/half-wave-fin.yaml --design runs/half-wave-fin --vary meta_atoms.0.theta=0:180:7.5
dimensions: 3
incident: {wavelength: 532 nm, polarization: left}
substrate:
  material: {n: 1.46}
period: [325 nm, 325 nm]
meta_atoms:
  - shape: {kind: rounded_rectangle, width: 220 nm, height: 110 nm, radius: 30 nm}
    theta: 22.5               # halfway between the lattice's own directions, since a lens has all angles
    thickness: 600 nm
    material: {n: 2.43}
    free: [width, height]
cost: {maximize: "T(0, 0, right)"}
constraints: {min_gap: 40 nm, min_feature: 60 nm}
optimizer: {max_iterations: 25}
