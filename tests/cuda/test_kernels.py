import pytest

from gpuimg.kernels.check import all_kernels, check_kernel


@pytest.mark.parametrize("name", all_kernels())
def test_agrees_with_the_portable_form(cuda, name):
    check = check_kernel(name, cuda)
    assert check.passed, check
