scenario: 2
about: A digitiser that fails now and then costs a retry, and nothing else.
grid: {rows: 2, columns: 2}
emulator: {seed: 3}
steps:
  - send: {id: tune, action: tune}
  - at_scan: 2
    fault: {kind: raise, times: 2}
  - at_scan: 6
    fault: {kind: nan, times: 1}
  - at_scan: 9
    fault: {kind: shape, times: 1}
expect:
  replies: {tune: done}
  g_within: 0.01
