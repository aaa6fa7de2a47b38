import dask


def _refuse(*args, **kwargs):
    raise AssertionError("Building a lazy result computed something.")


def lazily(build):
    """Build a result under a scheduler that raises, check that it is lazy, and compute it."""
    with dask.config.set(scheduler=_refuse):
        result = build()
    assert dask.is_dask_collection(result)
    return result.compute(scheduler="synchronous")
