scenario: 2
about: A chain with sensors and barriers outlives a failed call and an abort, and is tracked.
grid: {rows: 1, columns: 4, sensors: true}
emulator: {seed: 1, sensor_readout: current}
steps:
  - send: {id: tune, action: tune}
  - at_scan: 5
    fault: {kind: raise, times: 1}
  - at_scan: 14
    send: {id: stop, action: abort}
  - wait: tune
  - send: {id: resume, action: resume}
  - wait: resume
  - send: {id: barrier, action: tune, dots: [B1]}
  - send: {id: verify, action: verify}
  - wait: verify
  - change: {dot: P2, gate: B1, by: 0.05}
  - send: {id: track, action: track, every: 0}
expect:
  replies: {tune: aborted, resume: done, barrier: rejected, verify: done, track: done}
  g_within: 0.01
