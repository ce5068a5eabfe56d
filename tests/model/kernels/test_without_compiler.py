"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, and fit as the compiled ones do."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import spmoe
from spmoe.model.families import FAMILIES
from spmoe.model.fitting import Fitter
from spmoe.model.observations import observe
from spmoe.model.options import Options


def tone_log_likelihoods():
    tone = np.loadtxt(Path(spmoe.__file__).parent / "data" / "tone.csv", delimiter=",", skiprows=1)
    rows = observe(tone[::3, :1], tone[::3, 1])
    fitter = Fitter(Options(n_init=1, random_state=0), rows)
    return {name: fitter.fit(name, 2, None).log_likelihood for name in FAMILIES}


def test_every_family_reaches_the_same_log_likelihood():
    program = f"import json, {__name__} as test; print(json.dumps(test.tone_log_likelihoods()))"
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(tone_log_likelihoods(), abs=1e-6)
