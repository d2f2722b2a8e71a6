"""Codebooks, histograms, baselines and distances: batches of EPDs in, arrays out."""
