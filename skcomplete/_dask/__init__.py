"""Dask input. Imported only when an estimator is handed a Dask collection."""
