import numpy as np

from gpuimg.backend.cpu import recycling
from gpuimg.backend.cpu.jit import output

SHAPE = (1100, 1000)


def test_memory_is_used_again_only_once_its_last_view_is_gone():
    view = output(SHAPE)[5:].T.view(np.int32)
    others = [output(SHAPE) for _ in range(50)]
    assert not any(np.may_share_memory(view, other) for other in others)
    del others
    assert 0 < sum(block.size for block in recycling._idle) <= recycling._MOST_IDLE_BYTES
    address = view.ctypes.data
    del view
    assert output(SHAPE)[5:].ctypes.data == address
