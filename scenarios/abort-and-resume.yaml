scenario: 2
about: An abort brings the gates back, and resume finishes the run.
grid: {rows: 2, columns: 3}
emulator: {seed: 1}
steps:
  - send: {id: tune, action: tune}
  - at_scan: 12
    send: {id: abort, action: abort}
  - wait: abort
  - send: {id: resume, action: resume}
expect:
  replies: {tune: aborted, abort: done, resume: done}
  g_within: 0.015
