"""What a run needs around its statistics: jobs, logs, workers, locks and hashes of the code."""
