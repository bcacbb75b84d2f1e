"""The compiled inference against the libraries that train the models."""

from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from models.bundles.bundle import load_bundle
from models.learned.forest import Forest
from models.learned.network import Network
from models.learned.per_evaluation.model import model_of
from models.learned.recurrent.beliefs import TYPES_AT
from models.learned.recurrent.feature_set import PLAIN_WIDTH, WIDTH
from models.learned.recurrent.network import with_opinion
from models.training import fit_forest
from models.training.descent import Scaling, export, perceptron
from models.training.recurrent import _Memory, exported, module_from, start_of
from tests.test_stored_files import V1

RANDOM = np.random.default_rng(1)
ROWS = RANDOM.standard_normal((1500, 11)).astype(np.float32)
PLAIN = Scaling(np.zeros(11), np.ones(11))


def test_the_network_matches_torch():
    module, mean, scale = perceptron([11, 37, 18, 5]), RANDOM.standard_normal(11), RANDOM.uniform(0.5, 2, 11)
    scale[3] = 0
    expected = module(torch.from_numpy((ROWS - mean) * scale).float()).detach().numpy()
    np.testing.assert_allclose(export(module, Scaling(mean, scale))(ROWS), expected, atol=1e-5)


def _in_torch_and_compiled(bundle):
    features, fresh = (0.3 * RANDOM.standard_normal((60, WIDTH))).astype(np.float32), np.arange(60) % 25 == 0
    start = start_of(bundle)
    inputs = with_opinion(start.locator, features)
    scaling = Scaling.of(inputs)
    module = module_from(start, scaling, 0)
    network = exported(module, scaling, start.locator, start)
    memory = network.new_memory()
    pieces = [network(features[rows], fresh[rows], memory) for rows in np.split(np.arange(60), [7, 8, 40])]
    return features, module(scaling.apply(inputs), fresh).detach().numpy(), np.concatenate(pieces)


def test_the_shipped_recurrent_network_matches_torch_in_any_pieces():
    _, in_torch, compiled = _in_torch_and_compiled(load_bundle())
    np.testing.assert_allclose(compiled, in_torch, rtol=1e-3, atol=2e-3)


def test_training_from_the_first_family_starts_with_its_distances():
    first = load_bundle(V1 / "shipped.zwm")
    features, _, compiled = _in_torch_and_compiled(first)
    expected = model_of(first, "neural").faults(np.ascontiguousarray(features[:, :PLAIN_WIDTH]))
    np.testing.assert_allclose(compiled[:, :TYPES_AT], expected[:, :TYPES_AT], rtol=1e-3, atol=2e-3)


def test_the_memorys_gradient_is_that_of_a_plain_loop():
    shares, candidates = (torch.rand(9, 4, requires_grad=True) for _ in range(2))
    fresh, weights, rows = np.arange(9) % 4 == 0, torch.rand(9, 4), []
    for share, candidate, first in zip(shares, candidates, fresh, strict=True):
        held = 0 if first else rows[-1]
        rows.append(held + share * (candidate - held))
    ours, plain = (
        torch.autograd.grad((memory * weights).sum(), (shares, candidates))
        for memory in (_Memory.apply(shares, candidates, fresh), torch.stack(rows))
    )
    torch.testing.assert_close(ours, plain)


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


@pytest.mark.parametrize("halves", [False, True])
@given(st.lists(st.integers(1, 150), min_size=2, max_size=4), st.integers(1, 70), st.integers(0, 99))
def test_a_row_gets_numpys_result_and_the_very_same_one_among_other_rows(halves, widths, count, seed):
    random = np.random.default_rng(seed)
    layers = [(random.normal(0, a**-0.5, (a, b)), random.normal(0, 1, b)) for a, b in pairwise(widths)]
    network = Network.from_layers(layers).rounded() if halves else Network.from_layers(layers)
    inputs = values = (random.normal(0, 1, (count, widths[0])) * (random.random((count, widths[0])) < 0.5)).astype("f4")
    for weights, bias in network.layers():
        values = np.maximum(expected := values.astype(np.float64) @ weights + bias, 0)
    np.testing.assert_allclose(network(inputs), expected, atol=2e-5)
    np.testing.assert_array_equal(network(inputs), np.concatenate([network(row[None]) for row in inputs]))
