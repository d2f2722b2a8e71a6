"""The scikit-learn classes: they validate, then call a batch function here or on a cluster."""
