# DC through QCoDeS, and each scan on a Qblox cluster. The voltages and wiring are examples.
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
  kind: qblox
  station: station.yaml  # a QCoDeS Station file, with the DC source and the cluster
  cluster: cluster
  # attenuation_db: from the QCM output to the gate. Too large a figure overdrives it.
  # bias_tee: its time constant in seconds; null for a fast line that passes DC
  gates:
    P1: {parameter: dac.ch01.dc_constant_V, slot: 2, output: 0, attenuation_db: 20, bias_tee: 1.0e-3}
    P2: {parameter: dac.ch02.dc_constant_V, slot: 2, output: 1, attenuation_db: 20, bias_tee: 1.0e-3}
    P3: {parameter: dac.ch03.dc_constant_V, slot: 2, output: 2, attenuation_db: 20, bias_tee: 1.0e-3}
    P4: {parameter: dac.ch04.dc_constant_V, slot: 2, output: 3, attenuation_db: 20, bias_tee: 1.0e-3}
    P5: {parameter: dac.ch05.dc_constant_V, slot: 3, output: 0, attenuation_db: 20, bias_tee: 1.0e-3}
    P6: {parameter: dac.ch06.dc_constant_V, slot: 3, output: 1, attenuation_db: 20, bias_tee: 1.0e-3}
    P7: {parameter: dac.ch07.dc_constant_V, slot: 3, output: 2, attenuation_db: 20, bias_tee: 1.0e-3}
    P8: {parameter: dac.ch08.dc_constant_V, slot: 3, output: 3, attenuation_db: 20, bias_tee: 1.0e-3}
  resonators:  # tones of the QRM in that slot: hertz, and a fraction of its output range
    source: {slot: 1, frequency: 200.0e+6, amplitude: 0.2}
    drain: {slot: 1, frequency: 250.0e+6, amplitude: 0.2}
  pixel_time: 332.0e-9  # seconds
state_dir: ./state
