"""The topics between the daemon and the live page. docs/view.md describes their messages."""

SCHEMA = 1
DEVICE, RUN, ROWS, PICTURES, RUNS = (
    f"view/{name}" for name in ("device", "run", "rows", "pictures", "runs")
)
RETAINED = (DEVICE, RUN, ROWS, PICTURES, RUNS)
QUERY, ANSWER = "view/query", "view/answer"
