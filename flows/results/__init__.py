"""What each flow returns, and its last step: publishing. Nothing here imports Prefect."""
