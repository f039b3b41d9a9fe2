scenario: 1
about: A chain with barriers is tuned through its charge sensors, though one call fails, and verified.
grid: {rows: 1, columns: 4, sensors: true}
emulator: {seed: 1, sensor_readout: current}
steps:
  - send: {id: tune, action: tune}
  - at_scan: 5
    fault: {kind: raise, times: 1}
  - wait: tune
  - send: {id: barrier, action: tune, dots: [B1]}
  - send: {id: verify, action: verify}
expect:
  replies: {tune: done, barrier: rejected, verify: done}
  g_within: 0.01
