"""What the flows run on and report to: Prefect's server and Dask's cluster."""
