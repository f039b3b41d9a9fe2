# A lab's own rack, run by orthogate@fridge1.service on a shared Mosquitto.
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
  ramp_rate: 0.5
backend:
  kind: plugin
  factory: my_rack:connect
  options: {address: rack1.example}
mqtt:
  host: 127.0.0.1
  port: 1883
  username: fridge1
  password_file: fridge1.password
state_dir: /var/lib/orthogate/fridge1
quota_gb: 50
