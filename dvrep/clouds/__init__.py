"""The kinds of cloud: points, series and distance matrices. Each module here that defines one adds it."""
