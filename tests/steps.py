import numba


def compiled(step):
    """An `@inner` or `@routine` as kernels run it. Called directly, it would be Python, with Python's integers."""
    return numba.njit(lambda *arguments: step(*arguments))
