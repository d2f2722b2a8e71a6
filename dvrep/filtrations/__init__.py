"""Subsampling and persistence. Each module here that defines a ``Filtration`` adds it."""
