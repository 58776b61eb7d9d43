incident: {wavelength: 660.0}
meta_atoms:
- shape:
    kind: polygon
    vertices:
    - [0.0, 0.0]
    - [320.0, 0.0]
    - [320.0, 120.0]
    - [120.0, 120.0]
    - [120.0, 400.0]
    - [0.0, 400.0]
    radius: 40
  material: {n: 2.4}
  theta: 25
  scale_y: 1.1
output:
  probes:
  - [900.0, 0.0]
  - [636.0, 636.0]
  - [0.0, 900.0]
  - [-636.0, 636.0]
  - [-900.0, 0.0]
  - [-636.0, -636.0]
  - [-0.0, -900.0]
  - [636.0, -636.0]
  plots: false
