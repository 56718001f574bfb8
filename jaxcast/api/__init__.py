"""The estimators and `Fitted`, in one process or on Dask."""
