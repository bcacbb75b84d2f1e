"""The compiled inference against the libraries that train the models."""

import numpy as np
import pytest
import torch
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from models.learned.forest import Forest
from models.learned.network import Network
from models.training import fit_forest
from models.training.descent import Scaling, export, perceptron

RANDOM = np.random.default_rng(1)
ROWS = RANDOM.standard_normal((1500, 11)).astype(np.float32)
PLAIN = Scaling(np.ones(11, bool), np.zeros(11), np.ones(11))


def test_the_network_matches_torch():
    module, used = perceptron([10, 37, 18, 5]), np.arange(11) != 3
    mean, scale = RANDOM.standard_normal(10), RANDOM.uniform(0.5, 2, 10)
    expected = module(torch.from_numpy((ROWS[:, used] - mean) * scale).float()).detach().numpy()
    np.testing.assert_allclose(export(module, Scaling(used, mean, scale))(ROWS), expected, atol=1e-5)


def test_a_row_gets_the_same_outputs_alone_as_in_a_batch():
    network = export(perceptron([11, 37, 5]), PLAIN)
    np.testing.assert_array_equal(network(ROWS)[7], network(ROWS[7:8])[0])


@pytest.fixture(scope="module")
def estimators():
    value = ROWS[:, 0] * ROWS[:, 1] + np.sin(3 * ROWS[:, 2])
    return (
        HistGradientBoostingClassifier(max_iter=15).fit(ROWS, np.digitize(value, [-0.5, 0.5])),
        HistGradientBoostingClassifier(max_iter=15).fit(ROWS, value > 0),
        HistGradientBoostingRegressor(max_iter=15).fit(ROWS, value),
    )


def test_the_forest_matches_scikit_learn(estimators):
    classes, binary, regressor = estimators
    forest = fit_forest.export([(classes, [0, 1, 2]), (binary, [3]), (regressor, [4])], 11, np.zeros(5))
    rows = np.vstack([ROWS, RANDOM.standard_normal((500, 11)).astype(np.float32)])
    expected = np.column_stack(
        [classes.decision_function(rows), binary.decision_function(rows), regressor.predict(rows)]
    )
    np.testing.assert_allclose(forest(rows), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "value"), [("feature", 11), ("right", 0), ("right", 30_000), ("roots", -1), ("value", np.nan)]
)
def test_a_forest_that_points_astray_is_refused(estimators, name, value):
    arrays = fit_forest.export([(estimators[2], [0])], 11, np.zeros(1)).to_arrays()
    arrays[name][0] = value
    with pytest.raises(ValueError, match="tree"):
        Forest.from_arrays(arrays, 11, 1)


def test_a_network_of_the_wrong_shape_is_refused():
    arrays = export(perceptron([11, 8, 5]), PLAIN).to_arrays()
    with pytest.raises(ValueError, match="features"):
        Network.from_arrays(arrays, 12, 5)
    with pytest.raises(ValueError, match="weights"):
        Network.from_arrays(arrays | {"weights": arrays["weights"][:-1]}, 11, 5)
