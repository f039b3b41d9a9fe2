"""The four scikit-learn regressors, and how each is fitted."""

import warnings
from collections.abc import Callable, Iterator
from copy import copy
from typing import Any

import numpy as np
from sklearn.ensemble import BaggingRegressor, ExtraTreesRegressor, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.tree import DecisionTreeRegressor

from orthogate.arrays import Floats

# Learning rates, and the passes through the maps at each.
SCHEDULE = ((1e-3, 6), (5e-4, 5), (2e-4, 4), (6e-5, 3), (1.5e-5, 2))
# A leaf takes about 95 bytes of ONNX. These keep the three forests to 10 MB.
TREES, LEAVES = 24, 700
STEPS = len(SCHEDULE) + 3  # calls of `advance`


def fitted(
    histograms: np.ndarray,
    summaries: np.ndarray,
    angles: Floats,
    seed: int,
    advance: Callable[[], None],
) -> Iterator[tuple[str, Any]]:
    """Each regressor by name, as soon as it is fitted. The trees learn from the summaries."""
    yield "network", _network(histograms, angles, seed, advance)
    size = {"n_estimators": TREES, "random_state": seed}
    forests = {
        "random_forest": RandomForestRegressor(
            max_leaf_nodes=LEAVES, max_features=0.3, max_samples=0.5, **size
        ),
        "bagging": BaggingRegressor(
            DecisionTreeRegressor(max_leaf_nodes=LEAVES, splitter="random"),
            max_samples=0.7,
            **size,
        ),
        "extra_trees": ExtraTreesRegressor(max_leaf_nodes=LEAVES, max_features=0.7, **size),
    }
    columns = np.asfortranarray(summaries)  # a tree reads one bin of many maps at a time
    for name, forest in forests.items():
        # A tree for each angle needs as many leaves as a tree for both needs along one side.
        model = MultiOutputRegressor(forest).fit(columns, angles)
        advance()
        yield name, model


def for_export(model: Any) -> Any:
    """Bagged trees as a forest of the same trees, which ONNX runs as one operator and not 24."""
    if not isinstance(model, MultiOutputRegressor) or not isinstance(
        model.estimator, BaggingRegressor
    ):
        return model
    model, bags = copy(model), model.estimators_
    model.estimators_ = [RandomForestRegressor(TREES) for _ in bags]
    for forest, bag in zip(model.estimators_, bags, strict=True):
        forest.estimators_, forest.n_outputs_ = bag.estimators_, 1
    return model


def _network(
    histograms: np.ndarray, angles: Floats, seed: int, advance: Callable[[], None]
) -> MLPRegressor:
    middle, spread = angles.mean(axis=0), angles.std(axis=0)
    targets = ((angles - middle) / spread).astype(np.float32)
    network = MLPRegressor(
        hidden_layer_sizes=(512,) * 4, alpha=0.0, batch_size=min(256, len(angles)), warm_start=True
    )
    for stage, (rate, passes) in enumerate(SCHEDULE):
        network.set_params(
            learning_rate_init=rate, max_iter=passes, random_state=seed + stage, n_iter_no_change=99
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # each stage stops on schedule
            network.fit(histograms, targets)
        advance()
    network.coefs_[-1] = (network.coefs_[-1] * spread).astype(np.float32)
    network.intercepts_[-1] = (network.intercepts_[-1] * spread + middle).astype(np.float32)
    return network
