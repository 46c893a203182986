"""A device for numba's CUDA simulator, which runs the generated interpreter as Python."""

import sys

from xvalib.kernels.cuda import Launcher
from xvalib.kernels.queued.memory import Launch
from xvalib.kernels.queued.programs import Operation
from xvalib.kernels.queued.stand_in import HostMemory


class SimulatedMemory(HostMemory):
    """Numba's simulator. A CUDA thread is a Python thread, so launches are tiny, and each block takes many turns."""

    threads = 4

    def __init__(self) -> None:
        super().__init__(2**27)
        self._launcher = Launcher(self.threads, 1)

    def code(self, operation: Operation) -> int:
        return self._launcher.code(operation)

    def launch(self, launch: Launch) -> None:
        self.counts.launches.append(launch)
        usual = sys.getswitchinterval()
        sys.setswitchinterval(1e-4)  # the simulator polls its threads, and would hold up each barrier for that long
        try:
            self._launcher.launch(launch)
        finally:
            sys.setswitchinterval(usual)
