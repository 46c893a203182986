"""The Dask workers of a run: those of a scheduler that the user names, or local ones, started when first needed."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import cached_property, partial
from importlib.util import find_spec
from typing import Any, TypeVar

from xvalib.errors import InputError, Problem
from xvalib.kernels import choice
from xvalib.kernels.driver import installed_driver
from xvalib.settings import Settings
from xvalib.simulation.threads import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# As it was outside the running task. Prefect sends a task's caller to the workers with it, and a job does not pickle.
flow_context: ContextVar[Context] = ContextVar("flow_context")
NEEDS_GUARD = 'a script that sets simulation.workers must start its run under `if __name__ == "__main__":`'
_LOOPBACK = "127.0.0.1"
_PATIENCE = 60  # seconds, for a scheduler to answer and for a worker to appear


class Cluster:
    def __init__(self, settings: Settings, stack: ExitStack) -> None:
        self._simulation, self._stack = settings.simulation, stack

    @cached_property
    def _devices(self) -> list[str | None]:
        """The CUDA device of each local worker, or None."""
        wanted = self._simulation.workers
        if choice.choose(self._simulation.backend) != "cuda":
            return [None] * (wanted or available_cores())
        visible, driver = os.environ.get("CUDA_VISIBLE_DEVICES"), installed_driver()
        count = len(driver.devices) if driver else 1
        devices = visible.split(",")[:count] if visible else list(map(str, range(count)))
        return [devices[n % len(devices)] for n in range(wanted or len(devices))]

    @property
    def is_remote(self) -> bool:
        """Whether the workers are the user's own, on machines that may differ from this one."""
        return self._simulation.scheduler is not None

    @property
    def sharing(self) -> int:
        """How many workers share the memory limit."""
        return 1 if self.is_remote else len(self._devices)

    @cached_property
    def size(self) -> int:
        """The shards that can be worked on at once."""
        if not self.is_remote:
            return len(self._devices)
        self._await_worker()
        return sum(self._client.nthreads().values())

    @cached_property
    def _client(self) -> Any:
        from distributed import Client

        address = self._simulation.scheduler or self._start_local()
        try:
            return self._stack.enter_context(Client(address, timeout=_PATIENCE / 4, set_as_default=False))
        except (OSError, ValueError):
            raise OSError(
                f"the Dask scheduler at {address} does not answer: start it, or unset simulation.scheduler"
            ) from None

    def _start_local(self) -> str:
        """Return the address of the scheduler of new local workers."""
        devices = self._devices
        try:
            return str(self._stack.enter_context(local_cluster(devices)).scheduler_address)
        except RuntimeError:  # whose cause Dask has logged
            raise OSError(f"the local Dask workers did not start. From Python, {NEEDS_GUARD}") from None

    def _await_worker(self) -> None:
        client = self._client
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise OSError(f"the Dask scheduler has had no worker for {_PATIENCE} s. Finished shards are kept") from None

    def map(self, work: Callable[[Item], Result], items: list[Item], name: str) -> Iterator[Result]:
        """Yield the results in order. Dask gives the work of a worker that dies to another."""
        from distributed import KilledWorker

        with self._submitted(work, items, name) as futures:
            for is_done, result in futures:
                while not is_done(5.0):
                    self._await_worker()
                try:
                    yield result()
                except KilledWorker:
                    raise OSError(
                        f"a shard of {name} killed every worker that took it. Lower simulation.memory_limit"
                    ) from None

    @contextmanager
    def _submitted(
        self, work: Callable[[Item], Result], items: list[Item], name: str
    ) -> Iterator[list[tuple[Callable[[float], bool], Callable[[], Result]]]]:
        """Yield two functions for each item: one waits some seconds for it, and one returns its result."""
        if "prefect" in sys.modules:
            from tasks.runtime.prefect_shards import in_flow_run, mapped_tasks

            if in_flow_run():
                with mapped_tasks(work, items, name, self._client, flow_context.get(copy_context())) as tasks:
                    yield [(partial(_has_ended, each.wrapped_future), each.result) for each in tasks]
                return
        futures = self._client.map(work, items, pure=False)
        try:
            yield [(partial(_has_ended, each), each.result) for each in futures]
        finally:
            self._client.cancel(futures)


def _has_ended(future: Any, seconds: float) -> bool:
    from distributed import wait

    try:
        with future.client.as_current():
            wait(future, timeout=seconds)
    except TimeoutError:
        return False
    return True


def local_cluster(devices: list[str | None]) -> Any:
    """Return a cluster with a one-thread process a device. Every address is given, or Dask would probe a public one."""
    from distributed import Nanny, Scheduler, SpecCluster

    common = {"host": _LOOPBACK, "dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    options = common | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    workers = {
        n: {"cls": Nanny, "options": options | {"env": {} if device is None else {"CUDA_VISIBLE_DEVICES": device}}}
        for n, device in enumerate(devices)
    }
    return SpecCluster(workers, {"cls": Scheduler, "options": common | {"port": 0}}, silence_logs=logging.ERROR)


@contextmanager
def cluster_of(settings: Settings) -> Iterator[Cluster | None]:
    simulation = settings.simulation
    if simulation.scheduler is None and simulation.workers == 1:
        yield None
        return
    if find_spec("prefect_dask") is None:
        key, cause = "simulation.scheduler" if simulation.scheduler else "simulation.workers", "needs Dask"
        cause += ': run `pip install ".[dask]"` in the engine\'s folder'
        raise InputError([Problem(settings.sources.run_name, None, key, cause)])
    with ExitStack() as stack:
        yield Cluster(settings, stack)
