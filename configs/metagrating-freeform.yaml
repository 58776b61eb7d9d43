# A freeform silicon metagrating that bends 1050 nm light by 50°, out of silica into air. It is the problem of Chen et
# al. (JOSA B 41, A161) and of invrs-gym. The search starts from grey, and ends on whole pixels that keep the limits.
#   metadesign optimize configs/metagrating-freeform.yaml
dimensions: 3
incident: {wavelength: 1050 nm, polarization: x}
substrate: {material: {n: 1.45}}
period: [1370.68 nm, 525 nm]
meta_atoms:
  - {shape: {kind: freeform, pixels: [118, 45]}, thickness: 325 nm, material: {n: 3.45}, free: [outline]}
symmetry: mirror
constraints: {min_gap: 58 nm, min_feature: 58 nm}
cost: {maximize: "T(1, 0)"}
optimizer: {method: global, starts: 48}
