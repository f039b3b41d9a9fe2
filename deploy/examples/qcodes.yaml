# Point by point, on any rack that QCoDeS can drive. The voltages and wiring are examples.
device:
  name: fridge1
  layout:
    - [P1, P3, P5, P7]
    - [P2, P4, P6, P8]
  reservoirs:
    source: [P1, P2]
    drain: [P7, P8]
  gates:  # with no `operating`, runs start where the gates stand
    P1: {limits: [0.0, 0.6], extend_at: 0.45}
    P2: {limits: [0.0, 0.6], extend_at: 0.45}
    P3: {limits: [0.0, 0.6], extend_at: 0.45}
    P4: {limits: [0.0, 0.6], extend_at: 0.45}
    P5: {limits: [0.0, 0.6], extend_at: 0.45}
    P6: {limits: [0.0, 0.6], extend_at: 0.45}
    P7: {limits: [0.0, 0.6], extend_at: 0.45}
    P8: {limits: [0.0, 0.6], extend_at: 0.45}
  addition_voltage: 0.025
  max_step: 0.01
  max_swing: 0.1
backend:
  kind: qcodes
  station: station.yaml  # a QCoDeS Station file
  gates:  # unit: what the parameter takes; divider: its volts for one volt at the gate
    P1: {parameter: dac.ch01.dc_constant_V, unit: V, divider: 1}
    P2: {parameter: dac.ch02.dc_constant_V, unit: V, divider: 1}
    P3: {parameter: dac.ch03.dc_constant_V, unit: V, divider: 1}
    P4: {parameter: dac.ch04.dc_constant_V, unit: V, divider: 1}
    P5: {parameter: dac.ch05.dc_constant_V, unit: V, divider: 1}
    P6: {parameter: dac.ch06.dc_constant_V, unit: V, divider: 1}
    P7: {parameter: dac.ch07.dc_constant_V, unit: V, divider: 1}
    P8: {parameter: dac.ch08.dc_constant_V, unit: V, divider: 1}
  resonators:  # i and q, or one signal
    source: {i: lockin1.X, q: lockin1.Y}
    drain: {i: lockin2.X, q: lockin2.Y}
  settle: 0.0  # seconds between setting a pixel's voltages and reading
  pixel_time: 0.01  # seconds; `orthogate check` measures it
state_dir: ./state
