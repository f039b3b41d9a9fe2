"""Spread independent calls over this machine's cores, or over a Dask cluster, through joblib."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

from agent.cli.terminal import FAILED, WRONG, leave

Jobs = Annotated[int, typer.Option(min=0, help="Processes to work in; 0 for one on each core.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on this Dask cluster, such as tcp://node:8786."),
]
Spread = Callable[[Iterable[Callable[[], Any]]], Iterator[Any]]
PATIENCE = 10  # seconds for a scheduler to answer, and again for its first worker to join


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Spread]:
    """A function that makes each call, and yields the results in order as they come."""
    from joblib import Parallel, delayed, parallel_config

    with ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(parallel_config("dask", client=_client(scheduler, stack)))
        count = -1 if scheduler is not None or not jobs else jobs
        yield lambda calls: Parallel(count, return_as="generator")(delayed(c)() for c in calls)


def _client(address: str, stack: ExitStack) -> Any:
    try:
        from distributed import Client
    except ImportError:
        leave(WRONG, '--scheduler needs Dask. In the checkout, run: pip install ".[dask]"')
    try:
        client = stack.enter_context(Client(address, timeout=PATIENCE, set_as_default=False))
    except (ValueError, TypeError) as error:
        leave(WRONG, f"Cannot use --scheduler {address} ({error}). Write it like tcp://node:8786.")
    except OSError:
        leave(FAILED, f"No Dask scheduler answers at {address}. Start one, or use --jobs.")
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
        client.run(import_module, "orthogate")
    except TimeoutError:
        leave(FAILED, f"The cluster at {address} has no workers. Start one with `dask worker`.")
    except ImportError as error:
        leave(FAILED, f"A worker cannot import Orthogate ({error}). Install it on every worker.")
    return client
