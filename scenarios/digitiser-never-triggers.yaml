scenario: 2
about: A scan that hangs fails the run with its cause, and publishes nothing.
grid: {rows: 2, columns: 2}
guard: {timeout: 1, retries: 1}
steps:
  - fault: {kind: hang}
  - send: {id: tune, action: tune}
expect:
  replies: {tune: failed}
  messages: {tune: timed out}
  g_published: false
