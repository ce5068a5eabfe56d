"""The release's number. The package's metadata and every saved file take it from here."""

__version__ = "1.0.0"
SOFTWARE = f"spmoe {__version__}"
