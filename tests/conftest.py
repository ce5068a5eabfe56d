import os

# Tests run side by side, a process to a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_make_parametrize_id(val, argname):
    # Packed bytes hold the time, and parallel workers must agree on every test's name.
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    # The workflow's runs take longest and share one worker, so they must not start last.
    items.sort(key=lambda item: item.path.name != "test_runs.py")
