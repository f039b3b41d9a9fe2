scenario: 2
about: A paused run is not disturbed by wrong commands, and goes on when told to.
grid: {rows: 2, columns: 2}
emulator: {seed: 2}
steps:
  - send: {id: tune, action: tune}
  - at_scan: 5
    send: {id: pause, action: pause}
  - wait: pause
  - send: "not JSON"
  - send: {id: second, action: tune}
  - send: {id: wider, action: tune, limits: [-1, 1]}
  - after: 0.1
    send: {id: resume, action: resume}
expect:
  replies: {tune: done, pause: done, resume: done, second: rejected, wider: rejected}
  messages: {second: Busy, wider: limits}
  g_within: 0.01
