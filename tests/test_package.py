"""The public surface and the data sets."""

import pickle
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest

import gkrreg
from tests.helpers import EVERY_KIND, ROOT, sample


def printed_by(code):
    return subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip()


def test_a_small_fit_loads_only_what_it_needs_and_every_name_is_still_seen():
    unneeded = {"matplotlib", "sklearn", "tqdm", "polars", "gkrreg.many", "gkrreg.models.kreg"}
    unneeded |= {f"scipy.{name}" for name in ("stats", "optimize", "interpolate", "spatial", "sparse.linalg")}
    code = f"""
import sys, scipy.sparse
unneeded = {unneeded} - set(sys.modules)  # SciPy 1.11 loads sparse.linalg with sparse
import gkrreg
gkrreg.gkrr('calls ~ year', gkrreg.load_dataset('belgium_calls')).summary()
print(unneeded & set(sys.modules), set(gkrreg.__all__) - set(dir(gkrreg)), hasattr(gkrreg, 'kregg'))
import pydoc
print('class KRLSFit' in pydoc.render_doc(gkrreg, renderer=pydoc.plaintext))
"""
    assert printed_by(code).split() == ["set()", "set()", "False", "True"]


def test_a_stored_smoother_opens_before_its_module_is_loaded(tmp_path):
    (path := tmp_path / "fit").write_bytes(pickle.dumps(gkrreg.kreg("y ~ x", sample())))
    code = f"import pickle; print(pickle.load(open({str(path)!r}, 'rb')).update(kernel='gaussian').nobs)"
    assert printed_by(code) == str(len(sample()))


def test_the_citation_and_the_changelog_name_this_release():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^version: (.+)$", citation) == [gkrreg.__version__]
    assert re.findall(r"(?m)^## (\d.+)$", changelog)[0] == gkrreg.__version__
    [doi] = re.findall(r"doi: (.+)", citation)
    assert doi in gkrreg.gkrr.__doc__


def test_data_sets():
    shapes = {name: gkrreg.load_dataset(name).shape for name in gkrreg.list_datasets()}
    assert list(shapes.values()) == [(24, 2), (19, 2), (25, 3), (13, 2), (62, 5), (47, 2)]
    assert gkrreg.load_dataset("kootenay").index.name == "year"
    assert gkrreg.load_dataset("delivery") is not gkrreg.load_dataset("delivery")
    with pytest.raises(ValueError, match="belgium_calls"):
        gkrreg.load_dataset("../README")


def test_no_global_state():
    data = sample()
    gkrreg.gkrr("y ~ x", data)  # imports may add filters of their own

    def state():
        return np.random.get_state()[1].tolist(), np.geterr(), list(warnings.filters)  # noqa: NPY002

    before = state()
    gkrreg.gkrr("y ~ x + z", data, "robust", boot=True, boot_args={"B": 20}, seed=None)
    assert state() == before


def test_every_model_gets_the_common_tests():
    assert {"gkrr", "kreg", "krls"} <= set(EVERY_KIND)
