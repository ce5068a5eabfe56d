"""Other ways to fit, which the audit tries as explanations of the paper's numbers."""
