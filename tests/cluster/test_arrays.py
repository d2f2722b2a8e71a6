"""Features and labels as Dask arrays, and the libraries that train on them."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.naive_bayes import GaussianNB

import dvrep
from dvrep import DvrepError
from dvrep.cluster.frames import to_frame
from dvrep.storage.schemas import with_features

LABELS = np.tile(["ring", "blob"], 60)
VALUES = (np.random.default_rng(0).normal(size=(120, 5)) + 4 * (LABELS == "ring")[:, None]).astype(np.float32)
TABLE = to_frame(with_features(pa.table({"cloud_id": np.arange(120), "label": LABELS}), VALUES, None))


@pytest.fixture
def features():
    """In uneven partitions, of which one is empty."""
    return dd.from_map(lambda rows: TABLE[slice(*rows)], [(0, 1), (1, 1), (1, 90), (90, 120)], meta=TABLE[:0])


@pytest.mark.parametrize("form", ["dask", "pandas", "path"])
def test_chunks_are_known_even_and_matching(form, features, tmp_path):
    dvrep.write_features(features, tmp_path)
    X, y = dvrep.to_arrays({"dask": features, "pandas": TABLE, "path": tmp_path}[form], chunk_rows=50)
    assert X.chunks == ((40, 40, 40), (5,)) and y.chunks == X.chunks[:1] and X.dtype == np.float32
    np.testing.assert_array_equal(X.compute(), VALUES)
    assert y.compute().tolist() == LABELS.tolist()


def test_rows_stay_paired_after_a_join(features):
    energies = pd.DataFrame({"cloud_id": TABLE["cloud_id"], "energy": VALUES[:, 0]})[::-1]
    with dask.config.set({"dataframe.shuffle.method": "tasks"}):
        joined = features.merge(dd.from_pandas(energies, npartitions=3), on="cloud_id", broadcast=False)
        X, y = dvrep.to_arrays(joined.set_index("cloud_id"), "energy")
    assert X.shape == (120, 5)
    np.testing.assert_array_equal(X.compute()[:, 0], y.compute())


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"label": "energy"}, r"one of the columns \['cloud_id', 'label'\]"),
        (TABLE.assign(label=TABLE["label"].where(TABLE.index != 7)), {}, "cloud 7: it has no label"),
        (TABLE, {"classes": ["ring"]}, "cloud 1: its label 'blob' is not among"),
        (TABLE[:0], {}, "no rows"),
        (TABLE[["cloud_id", "label"]], {}, "expected features"),
        (VALUES, {}, "not ndarray"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(DvrepError, match=message):
        dvrep.to_arrays(table, **options)


def test_dask_ml_trains_on_them(features):
    from dask_ml.model_selection import train_test_split
    from dask_ml.wrappers import Incremental

    X, y = dvrep.to_arrays(features, classes=["blob", "ring"])
    assert y.compute().tolist() == [1, 0] * 60
    X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
    model = Incremental(GaussianNB(), random_state=0).fit(X_train, y_train, classes=[0, 1])
    assert model.score(X_test, y_test) == 1


def test_xgboost_trains_on_them(features, client):
    from xgboost.collective import Config
    from xgboost.dask import DaskXGBClassifier

    X, y = dvrep.to_arrays(features, classes=["blob", "ring"])
    model = DaskXGBClassifier(n_estimators=3, n_jobs=1, coll_cfg=Config(tracker_host_ip="127.0.0.1"))
    assert (model.fit(X, y).predict(X) == y).mean().compute() > 0.95
