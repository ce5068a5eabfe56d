"""The analyses of the tone data and of surveys."""
