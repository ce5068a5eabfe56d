"""The study's config: loading and checking it, and the parts of it that jobs read."""
