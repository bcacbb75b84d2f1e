"""Training the gradient-boosted trees with scikit-learn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from models.learned.forest import LEAF, Forest
from models.learned.per_evaluation.model import STRESS_OUTPUTS
from models.learned.per_evaluation.scales import on_reach_scale
from models.learned.recurrent import beliefs
from models.training.targets import NO_FAULT, ON_LINE, owed_weights
from relaying.progress import Progress

# A fitted estimator, and the forest's output for each of its own.
Head = tuple[Any, Sequence[int]]

_MOST_ROWS, _MOST_ADAPTING_ROWS = 450_000, 40_000
_REMOTE_BUS_PU = 1.025
_NEVER_LOGIT = -30.0


def _tree_nodes(nodes: NDArray[np.void]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """scikit-learn stores a tree depth first, as `Forest` does."""
    leaf = nodes["is_leaf"].astype(bool)
    # The largest single-precision threshold that sends every single-precision value the same way.
    exact = np.minimum(nodes["num_threshold"], 1e30)
    threshold = exact.astype(np.float32)
    threshold = np.where(threshold > exact, np.nextafter(threshold, np.float32(-np.inf)), threshold)
    right = np.where(leaf, 0, nodes["right"].astype(np.int64) - np.arange(len(nodes)))
    return np.where(leaf, LEAF, nodes["feature_idx"]), np.where(leaf, nodes["value"], threshold), right


def export(heads: Sequence[Head], inputs: int, baseline: NDArray[np.float64]) -> Forest:
    """One forest from many estimators. Outputs that none of them gives keep their value in `baseline`."""
    trees, baseline = [], baseline.copy()
    targets: list[int] = []
    for estimator, outputs in heads:
        baseline[list(outputs)] = estimator._baseline_prediction.ravel()
        for predictors in estimator._predictors:
            trees += [_tree_nodes(predictor.nodes) for predictor in predictors]
            targets += outputs
    feature, value, right = (np.concatenate([[], *(tree[part] for tree in trees)]) for part in range(3))
    roots = np.cumsum([0, *(len(tree[0]) for tree in trees)])[:-1]
    arrays = {"feature": feature, "value": value, "right": right, "roots": roots, "targets": np.array(targets)}
    return Forest.from_arrays(arrays | {"baseline": baseline}, inputs, len(baseline))


def _snapped(features: NDArray[np.float16]) -> NDArray[np.float64]:
    """Each value at the nearest of 255 quantiles. scikit-learn would bin it so, but slowly if rows have weights."""
    snapped = features.astype(np.float64, order="F")
    for column in snapped.T:
        levels = np.unique(np.quantile(column[:: 1 + len(column) // 50_000], np.linspace(0, 1, 255), method="nearest"))
        column[:] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, column)]
    return snapped


class _Grower:
    """Fits one head after another on a bounded sample of the rows."""

    def __init__(self, features: NDArray[np.float16], outputs: int, seed: int) -> None:
        self.features, self.seed = features, seed
        self.heads: list[Head] = []
        self.baseline = np.zeros(outputs)

    def sample(self, eligible: NDArray[np.bool_], share: float) -> NDArray[np.intp]:
        rows = np.flatnonzero(eligible)
        count = min(len(rows), int(share * min(_MOST_ROWS, len(self.features))))
        return np.sort(np.random.default_rng([self.seed, len(self.heads)]).permutation(rows)[:count])

    def _fit(self, kind: Any, rows: NDArray[np.intp], y: NDArray[Any], rounds: int, weight: Any, **options: Any) -> Any:
        large = len(self.features) > _MOST_ROWS
        estimator = kind(
            max_iter=rounds if large else rounds // 3,
            max_leaf_nodes=63 if large else 31,
            min_samples_leaf=100,
            l2_regularization=5.0,
            max_features=0.5,
            early_stopping=False,
            random_state=self.seed % 2**32,
            **{"learning_rate": 0.12 if large else 0.2} | options,
        )
        return estimator.fit(_snapped(self.features[rows]), y, sample_weight=weight)

    def classes(
        self, first: int, count: int, rows: NDArray[np.intp], y: NDArray[Any], rounds: int, **options: Any
    ) -> None:
        """A softmax over `count` outputs. A class that never occurs is never predicted."""
        present = np.unique(y).astype(int)
        self.baseline[first : first + count] = _NEVER_LOGIT
        self.baseline[first + present] = 0.0
        if len(present) > 1:  # with two classes scikit-learn gives one logit, that of the second
            outputs = first + (present[1:] if len(present) == 2 else present)
            self.heads.append(
                (self._fit(HistGradientBoostingClassifier, rows, y, rounds, None, **options), outputs.tolist())
            )

    def logit(self, output: int, rows: NDArray[np.intp], y: NDArray[Any], weight: Any, rounds: int) -> None:
        if y.all() or not y.any():
            self.baseline[output] = -_NEVER_LOGIT if y.all() else _NEVER_LOGIT
        else:
            self.heads.append((self._fit(HistGradientBoostingClassifier, rows, y, rounds, weight), [output]))

    def value(
        self, output: int, rows: NDArray[np.intp], y: NDArray[Any], rounds: int, weight: Any = None, **options: Any
    ) -> Any:
        self.heads.append((self._fit(HistGradientBoostingRegressor, rows, y, rounds, weight, **options), [output]))
        return self.heads[-1][0]

    def forest(self) -> Forest:
        return export(self.heads, self.features.shape[1], self.baseline)


def _zone1_targets(targets: NDArray[np.void]) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """What the zone-1 score should say, and each example's weight."""
    on_line = targets["place"] == ON_LINE
    return on_line, targets["weight"] * np.where(on_line, owed_weights(targets["seen_pu"]), beliefs.TREE_ZONE1_WEIGHT)


def _distance_weights(targets: NDArray[np.void]) -> NDArray[np.float64]:
    """Far faults matter little, and cases crowd at the remote bus, which would draw every estimate towards it."""
    seen_pu = targets["seen_pu"]
    return np.where((seen_pu < 1) | ((seen_pu > _REMOTE_BUS_PU) & (seen_pu < 1.5)), 1.0, 0.2)


def fit_fault_forest(features: NDArray[np.float16], targets: NDArray[np.void], seed: int, progress: Progress) -> Forest:
    """The trees that judge each evaluation alone."""
    grower, place, known = _Grower(features, beliefs.TREE_OUTPUTS, seed), targets["place"], targets["known"]
    step, faulted, forward = "Training the trees", known & (place != NO_FAULT), known & (place >= ON_LINE)

    progress(step, 0, 4)
    rows = grower.sample(known, 0.7)
    grower.logit(beliefs.TREE_FAULT_AT, rows, faulted[rows], None, 150)
    rows = grower.sample(faulted, 0.4)
    grower.logit(beliefs.TREE_FORWARD_AT, rows, forward[rows], None, 90)
    rows = grower.sample(faulted & (targets["fault_type"] >= 0), 0.2)
    grower.classes(beliefs.TREE_TYPES_AT, beliefs.TYPES, rows, targets["fault_type"][rows], 21, learning_rate=0.15)
    progress(step, 1, 4)
    rows = grower.sample(known, 0.7)
    grower.logit(beliefs.TREE_ZONE1_AT, rows, *_zone1_targets(targets[rows]), 270)
    progress(step, 2, 4)

    # The expected error is learned from cases that the distance was not.
    distance, aside = on_reach_scale(targets["seen_pu"]), targets["case"] % 5 == 0
    rows = grower.sample(forward & ~aside, 0.8)
    locator = grower.value(beliefs.TREE_DISTANCE_AT, rows, distance[rows], 330, _distance_weights(targets[rows]))
    progress(step, 3, 4)
    rows = grower.sample(forward & aside, 0.3)
    errors = np.abs(locator.predict(features[rows].astype(np.float64)) - distance[rows]) + 1e-3
    grower.value(beliefs.TREE_SPREAD_AT, rows, errors, 75, loss="gamma")
    rows = grower.sample(forward & (targets["seen_pu"] < 1.5) & np.isfinite(targets["resistance_ohm"]), 0.2)
    grower.value(beliefs.TREE_RESISTANCE_AT, rows, np.log1p(targets["resistance_ohm"][rows]), 60)
    progress(step, 4, 4)
    return grower.forest()


def adapt_fault_forest(known: Forest, features: NDArray[np.float16], targets: NDArray[np.void], seed: int) -> Forest:
    """Boosting goes on from `known`: a few more trees are fitted to what its zone-1 score and distance get wrong."""
    grower = _Grower(features, beliefs.TREE_OUTPUTS, seed)
    rows = grower.sample(targets["known"], min(_MOST_ADAPTING_ROWS / len(features), 1.0))
    outputs, truths = known(features[rows].astype(np.float32)).astype(np.float64), targets[rows]
    (on_line, weights), probability = _zone1_targets(truths), expit(outputs[:, beliefs.TREE_ZONE1_AT])
    # One Newton step on the log loss, damped where the trees are already sure.
    curvature = probability * (1 - probability) + 0.02
    gentle = {"learning_rate": 0.03}
    grower.value(beliefs.TREE_ZONE1_AT, rows, (on_line - probability) / curvature, 30, weights * curvature, **gentle)
    ahead = truths["place"] >= ON_LINE
    errors = on_reach_scale(truths["seen_pu"]) - outputs[:, beliefs.TREE_DISTANCE_AT]
    grower.value(beliefs.TREE_DISTANCE_AT, rows[ahead], errors[ahead], 30, _distance_weights(truths[ahead]), **gentle)
    first, more = known.to_arrays(), grower.forest().to_arrays()
    more["roots"] = more["roots"] + len(known.feature)
    joined = {name: np.concatenate([first[name], more[name]]) for name in first}
    return Forest.from_arrays(
        joined | {"baseline": first["baseline"] + more["baseline"]}, features.shape[1], len(known.baseline)
    )


def fit_stress_forest(trends: NDArray[np.float16], stress: NDArray[np.int8], seed: int) -> Forest:
    """The trees that tell swings from load."""
    grower = _Grower(trends, STRESS_OUTPUTS, seed)
    rows = grower.sample(np.ones(len(stress), bool), 0.25)
    grower.classes(0, STRESS_OUTPUTS, rows, stress[rows], 90)
    return grower.forest()
