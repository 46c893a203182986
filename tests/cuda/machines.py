"""Stand-ins for a machine with a GPU: NVIDIA's driver library in Python, and back ends that compute on the CPU."""

from xvalib.kernels.backend import Backend
from xvalib.kernels.driver import Device

H100, V100 = Device("NVIDIA H100", (9, 0), 80 * 2**30), Device("Tesla V100", (7, 0), 16 * 2**30)


class Library:
    """The driver's C interface. Each call returns a status, and answers through its pointers."""

    def __init__(self, cuda, devices, status):
        self.cuda, self.devices, self.status = cuda, devices, status

    def cuInit(self, flags):
        return self.status

    def cuGetErrorName(self, status, name):
        return _answer(name, {803: b"CUDA_ERROR_SYSTEM_DRIVER_MISMATCH"}.get(status))

    def cuDriverGetVersion(self, version):
        return _answer(version, self.cuda)

    def cuDeviceGetCount(self, count):
        return _answer(count, len(self.devices))

    def cuDeviceGet(self, handle, ordinal):
        return _answer(handle, ordinal)

    def cuDeviceGetName(self, name, length, handle):
        name.value = self.devices[handle.value].name.encode()
        return 0

    def cuDeviceTotalMem_v2(self, memory, handle):
        return _answer(memory, self.devices[handle.value].memory)

    def cuDeviceGetAttribute(self, number, attribute, handle):
        return _answer(number, self.devices[handle.value].capability[attribute - 75])


def _answer(pointer, value):
    pointer[0] = value
    return 0


class OffBy(Backend):
    """A device on which one kernel, by default the exponential, scales its last argument by `1 + error`."""

    def __init__(self, error, kernel="exponentiate"):
        super().__init__()
        self.error, self.kernel = error, kernel

    def launch(self, kernel, paths, *arguments):
        super().launch(kernel, paths, *arguments)
        if kernel.source.__name__ == self.kernel:
            arguments[-1][...] *= 1 + self.error
