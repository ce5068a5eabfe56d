"""The largest problems accepted, checked before anything is allocated."""

MAX_EXPERTS = 30
MAX_COLUMNS = 1_000
MAX_CELLS = 1_000_000_000
# The gate's Newton step factors a square matrix of this order.
MAX_GATE_COEFFICIENTS = 5_000


def check_size(n_rows: int, n_columns: int, n_experts: int) -> None:
    """Raise ValueError if a design of this size is past a stated limit."""
    if n_experts > MAX_EXPERTS:
        raise ValueError(
            f"{n_experts:,} experts were asked for, and the limit is {MAX_EXPERTS}. Ask for fewer."
        )
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"The design has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. Use fewer "
            "covariates, and check that no ID column is coded as a category."
        )
    if n_rows * (n_columns + n_experts) > MAX_CELLS:
        raise ValueError(
            f"{n_rows:,} rows by {n_columns:,} columns and {n_experts} experts is past the limit "
            f"of {MAX_CELLS:,} cells. Fit a sample of the rows, or use fewer covariates."
        )


def check_gate_size(n_gate_columns: int, n_experts: int) -> None:
    """Raise ValueError if the gate has too many coefficients for its Newton step."""
    n_coefficients = (n_experts - 1) * (n_gate_columns + 1)
    if n_coefficients > MAX_GATE_COEFFICIENTS:
        raise ValueError(
            f"The gate would have {n_coefficients:,} coefficients, and the limit is "
            f"{MAX_GATE_COEFFICIENTS:,}. Give the gate fewer covariates, or ask for fewer experts."
        )
