import numba


def compiled(step):
    """Compile an `@inner` or `@routine` as kernels do. Called directly, it would run with Python's integers."""
    return numba.njit(lambda *arguments: step(*arguments))
