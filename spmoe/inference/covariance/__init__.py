"""The covariance of the estimates, by linearization or by resampling."""
