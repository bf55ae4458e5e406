"""What every flow needs around it: a cluster, credentials, a Prefect server and artifacts."""
