"""Running tasks on threads or on a Dask cluster, and the files that they exchange."""
