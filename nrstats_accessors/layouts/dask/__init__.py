"""Lazy arrays and tables. Only this folder and the Dask accessor need Dask to import."""
