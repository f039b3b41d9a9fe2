scenario: 2
about: A cold double dot is filled in spite of an abort, centred after a jump, and coupled.
grid: {rows: 1, columns: 2, sensors: true, roomy: true}
emulator: {seed: 1, temperature: 0.1, lever_arm: 0.1, tunnel_coupling: 20e-6, electrons: [3, 6]}
steps:
  - send: {id: cut, action: fill, electrons: 1}
  - at_scan: 4
    send: {id: stop, action: abort}
  - wait: stop
  - send: {id: fill, action: resume}
  - wait: fill
  - jump: {P1: 0.3, P2: -0.3}
  - send: {id: centre, action: centre}
  - wait: centre
  - send: {id: couple, action: couple, to: 30e-6}
expect:
  replies: {cut: aborted, fill: done, centre: done, couple: done}
  electrons: [1, 1]
  couplings: [25e-6, 35e-6]
  g_within: 0.015
