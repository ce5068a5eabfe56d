"""The scikit-learn estimator, and the public functions that return one."""
