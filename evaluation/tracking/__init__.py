"""MLflow: runs, the registered model and its champion. Only this package imports MLflow."""
