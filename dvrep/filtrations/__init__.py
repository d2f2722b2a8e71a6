"""Subsampling and persistence: arrays in, diagrams out."""
