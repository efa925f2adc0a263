"""Recognise Dask collections without importing Dask."""


def is_dask(data: object) -> bool:
    """Tell whether `data` is a Dask array, DataFrame or Series."""
    return type(data).__module__.partition(".")[0] in ("dask", "dask_expr")
