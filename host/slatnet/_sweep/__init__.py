"""Many emulations: scenarios × settings × seeds, on local cores or on a Dask cluster."""
