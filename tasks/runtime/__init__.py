"""What runs a stage: its job, its cache, its shards, and Prefect."""
