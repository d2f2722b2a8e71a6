import dask.dataframe as dd
import numpy as np
import pyarrow as pa
import pytest
from sklearn.base import clone
from vrep_helpers import random_epds

from dvrep import EPD, Vrep, load_model
from dvrep.cluster.frames import to_frame
from dvrep.estimators.inputs import as_batch
from dvrep.estimators.quantization import EPDQuantizer
from dvrep.storage.schemas import epd_table, features_from_pandas
from dvrep.vectorize.codebooks import KINDS

EPDS = [*random_epds(0, count=4), EPD({0: [[], [[0, 1]]], 1: [[], []]}), *random_epds(1, count=4)]
ORDER = [7, 2, 4, 8, 0, 5, 1, 6, 3]
ESTIMATORS = [
    *(Vrep((3, 5), max_codebooks=12, codebooks=kind, support_size=20) for kind in KINDS),
    Vrep.paper(diagonal=True, weight_power=1, total_mass=True, normalize=False),
    Vrep(codebooks=np.array([[[0, 0.5], [0.5, 1]]])),
    EPDQuantizer(3),
]


def frame():
    """The EPDs out of id order, in three partitions."""
    table = epd_table(pa.table({"cloud_id": ORDER}), as_batch([EPDS[i] for i in ORDER], None))
    return dd.from_pandas(to_frame(table), npartitions=3)


def computed(features):
    return features_from_pandas(features.compute().sort_values("cloud_id"))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_dask_equals_memory(estimator):
    expected = clone(estimator).fit_transform(EPDS)
    np.testing.assert_array_equal(computed(clone(estimator).fit_transform(frame())), expected)


def test_standard_errors_on_dask():
    vrep = Vrep(total_mass=True).fit(EPDS)
    np.testing.assert_array_equal(computed(vrep.standard_errors(frame())), vrep.standard_errors(EPDS))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_save_and_load(estimator, tmp_path):
    fitted = clone(estimator).set_params(random_state=None).fit(EPDS)
    fitted.set_params(diagonal=not fitted.diagonal).save(tmp_path / "model.npz")
    loaded = load_model(tmp_path / "model.npz")
    np.testing.assert_array_equal(loaded.transform(EPDS), fitted.transform(EPDS))
    np.testing.assert_array_equal(loaded.get_feature_names_out(), fitted.get_feature_names_out())
