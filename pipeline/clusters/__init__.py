"""Running on a Dask cluster, and starting workers or whole commands as batch jobs."""
