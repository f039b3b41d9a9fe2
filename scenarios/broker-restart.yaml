scenario: 2
about: The run goes on without a broker, and subscribers end with the right matrix.
grid: {rows: 2, columns: 2}
emulator: {seed: 4}
steps:
  - send: {id: tune, action: tune}
  - at_scan: 3
    broker: stop
  - at_scan: 7
    broker: start
expect:
  replies: {tune: done}
  g_within: 0.01
