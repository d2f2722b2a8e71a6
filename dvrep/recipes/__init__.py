"""Many views of each cloud, as functions of batches: what the recipe estimators and their tasks run."""
