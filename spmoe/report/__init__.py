"""Tables, figures and the audit. Everything here reads tidy tables; nothing here fits a model."""
