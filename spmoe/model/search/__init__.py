"""The search for the best optimum: starts, their screening, and when to stop."""
