import dask.dataframe as dd
import numpy as np
import pytest
from planted import planted_frame

from dvrep import DvrepError, Vrep, nearest_clouds

FEATURES = np.array([[0, 0], [2, 2], [0, 3], [0, 0], [3, 0]], np.float32)


def test_distances_ties_and_the_cloud_itself():
    assert nearest_clouds(FEATURES, 0, 9).to_numpy().tolist() == [[3, 0], [2, 3], [4, 3], [1, 4]]
    assert nearest_clouds(FEATURES, 0, 2, metric="euclidean")["cloud_id"].tolist() == [3, 1]
    assert nearest_clouds(FEATURES, [2, 2.5], 1).to_numpy().tolist() == [[1, 0.5]]


def test_a_cluster_finds_what_a_sort_does(client):
    frame = dd.from_pandas(planted_frame(), npartitions=3)
    frame = frame[frame["cloud_id"] < "020"]  # The last partition is empty.
    features = Vrep(max_codebooks=8).fit_transform(frame).persist()
    computed = features.compute()
    matrix = np.stack(computed["features"]).astype(float)
    distances = np.abs(matrix - matrix[7]).sum(axis=1)
    order = np.argsort(distances)[1:6]
    for given in (features, computed, computed.set_index("cloud_id")):
        found = nearest_clouds(given, "007")
        assert list(found.columns) == ["cloud_id", "label", "distance"]
        assert found["cloud_id"].tolist() == [f"{row:03d}" for row in order]
        np.testing.assert_allclose(found["distance"], distances[order])
    with pytest.raises(DvrepError, match=r"cloud 7: no rows have this id; the ids are .*string"):
        nearest_clouds(features, 7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FEATURES, 5), "no rows have this id"),
        ((FEATURES, [1, 2, 3]), "one row of 2 features"),
        ((FEATURES, 0, 0), "count=0"),
        ((FEATURES[0], 0), "clouds, width"),
        (([[0, 1], [np.nan, 1]], 0), "cloud 1: its features are not all finite"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(DvrepError, match=message):
        nearest_clouds(*arguments)
