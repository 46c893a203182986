"""Shards as mapped Prefect tasks, on Dask."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import Context
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect_dask import DaskTaskRunner


def in_flow_run() -> bool:
    return FlowRunContext.get() is not None


class _Sealed:
    """A shard's work, in a class that Prefect does not look inside or copy."""

    def __init__(self, work: Callable[[Any], object], item: object) -> None:
        self.work, self.item = work, item


@task(cache_policy=NO_CACHE, persist_result=False)
def _shard(number: int, sealed: _Sealed) -> object:
    return sealed.work(sealed.item)


@contextmanager
def runner_beside(client: Any) -> Iterator[Any]:
    """Yield a task runner on that client's scheduler. Prefect prefers a default client to the address it is given."""
    with DaskTaskRunner(address=client.scheduler.address, client_kwargs={"set_as_default": False}) as runner:
        with client.as_current():
            _ = runner.client  # connects
        yield runner


@contextmanager
def mapped_tasks(
    work: Callable[[Any], object], items: Sequence[object], name: str, client: Any, flow: Context
) -> Iterator[list[Any]]:
    named = _shard.with_options(name=f"{name} shard", task_run_name=f"{name} shard {{number}}")
    parameters = {"number": range(1, len(items) + 1), "sealed": [_Sealed(work, item) for item in items]}
    with runner_beside(client) as runner:
        futures = list(flow.copy().run(runner.map, named, parameters))
        try:
            yield futures
        finally:
            for each in futures:
                each.wrapped_future.cancel()
