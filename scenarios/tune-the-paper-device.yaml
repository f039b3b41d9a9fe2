scenario: 2
about: The 2×2 device of the paper is measured, and then verified.
grid: {rows: 2, columns: 2}
emulator: {capacitances: paper}
steps:
  - send: {id: tune, action: tune}
  - wait: tune
  - send: {id: verify, action: verify}
expect:
  replies: {tune: done, verify: done}
  g_within: 0.005
