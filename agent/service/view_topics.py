"""The topics between the daemon and the live page. docs/view.md describes their messages."""

SCHEMA = 1
RETAINED = DEVICE, RUN, ROWS, PICTURES, TRACES, RUNS = tuple(
    f"view/{name}" for name in ("device", "run", "rows", "pictures", "traces", "runs")
)
QUERY, ANSWER = "view/query", "view/answer"
