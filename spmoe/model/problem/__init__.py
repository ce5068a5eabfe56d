"""From the user's rows to the standard form that the kernels fit, and back."""
