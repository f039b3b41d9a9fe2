scenario: 2
about: A dot that shows no line fails the run by name.
grid: {rows: 2, columns: 2}
emulator: {dead: [P3]}
steps:
  - send: {id: tune, action: tune}
expect:
  replies: {tune: failed}
  messages: {tune: P3}
  g_published: false
