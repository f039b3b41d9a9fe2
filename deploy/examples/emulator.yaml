# An emulated 2×4 with the embedded broker. Try: orthogate tune emulator.yaml
device:
  name: emulated
  layout:
    - [P1, P3, P5, P7]
    - [P2, P4, P6, P8]
  reservoirs:
    source: [P1, P2]
    drain: [P7, P8]
  gates:
    P1: {operating: 0.11, limits: [0.0, 0.6], extend_at: 0.45}
    P2: {operating: 0.11, limits: [0.0, 0.6], extend_at: 0.45}
    P3: {operating: 0.11, limits: [0.0, 0.6], extend_at: 0.45}
    P4: {operating: 0.11, limits: [0.0, 0.6], extend_at: 0.45}
    P5: {operating: 0.11, limits: [0.0, 0.6], extend_at: 0.45}
    P6: {operating: 0.11, limits: [0.0, 0.6], extend_at: 0.45}
    P7: {operating: 0.11, limits: [0.0, 0.6], extend_at: 0.45}
    P8: {operating: 0.11, limits: [0.0, 0.6], extend_at: 0.45}
  addition_voltage: 0.025
  max_step: 0.01
  max_swing: 0.1
backend:
  kind: emulator
  seed: 1
state_dir: ./state
