"""Multiple imputation of covariates, compatible with the mixture that is fitted."""
