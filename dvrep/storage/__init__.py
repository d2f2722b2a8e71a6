"""Arrow schemas, stored datasets, model files and readers."""
