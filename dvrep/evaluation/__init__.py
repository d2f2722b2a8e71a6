"""Comparing vectorizers by how well a classifier does on their features."""
