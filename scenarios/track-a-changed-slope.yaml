scenario: 2
about: After one slope has changed, track measures that row again.
grid: {rows: 2, columns: 2}
emulator: {seed: 5}
steps:
  - send: {id: tune, action: tune}
  - wait: tune
  - change: {dot: P2, gate: P1, by: 0.05}
  - send: {id: track, action: track, every: 0}
expect:
  replies: {tune: done, track: done}
  messages: {track: P2}
  g_within: 0.01
