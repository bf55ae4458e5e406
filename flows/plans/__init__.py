"""What the store lacks for each job. Planning only reads, and imports no Prefect."""
