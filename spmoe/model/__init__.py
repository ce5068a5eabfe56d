"""The model and its fitting. It knows nothing of the paper's study, of files or of plots."""

from spmoe._lazy import lazy_attributes

__getattr__ = lazy_attributes(__name__, {"warm_up": "fitting"})
