"""Measurements on real data. Run each as a module from the project's root."""
