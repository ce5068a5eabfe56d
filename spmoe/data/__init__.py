"""Reading tables and turning them into design matrices."""
