"""From the files that people have to Parquet clouds."""
