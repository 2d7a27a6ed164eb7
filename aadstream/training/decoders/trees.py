"""Tree ensembles as plain tensor operations, so that they export to ONNX like any network."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from aadstream.signals import Array


class Trees(nn.Module):
    """Each tree is its nodes' features, thresholds, left and right children (-1 at a leaf) and values.

    A row goes left where its feature is at most the threshold. The result is `base` plus the leaves' sum.
    """

    def __init__(self, trees: Sequence[Sequence[Any]], depth: int, base: float) -> None:
        super().__init__()
        sizes = [len(tree[0]) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        feature, threshold, left, right, value = (np.concatenate(column) for column in zip(*trees, strict=True))
        is_leaf = left < 0
        nodes = np.arange(len(left))
        offset = np.repeat(roots, sizes)
        self.depth = depth
        self.base = base
        self.roots = torch.tensor(roots)
        self.feature = torch.tensor(np.where(is_leaf, 0, feature))
        # A leaf is its own child, so a row that reaches one early stays there.
        self.left = torch.tensor(np.where(is_leaf, nodes, left + offset))
        self.right = torch.tensor(np.where(is_leaf, nodes, right + offset))
        self.threshold = torch.tensor(threshold, dtype=torch.float32)
        self.value = torch.tensor(value, dtype=torch.float32)

    def forward(self, rows: Tensor) -> Tensor:
        nodes = torch.zeros_like(rows[:, :1], dtype=torch.int64) + self.roots
        for _ in range(self.depth):
            goes_left = rows.gather(1, self.feature[nodes]) <= self.threshold[nodes]
            nodes = torch.where(goes_left, self.left[nodes], self.right[nodes])
        return self.base + self.value[nodes].sum(dim=1)


def _search(estimator: Any, depths: list[int], rows: Array, targets: Array, trials: Array) -> Any:
    """The depth is chosen on folds of whole trials."""
    from sklearn.model_selection import GridSearchCV, GroupKFold

    folds = GroupKFold(min(3, len(set(trials.tolist()))))
    search = GridSearchCV(estimator, {"max_depth": depths}, scoring="neg_mean_absolute_error", cv=folds)
    return search.fit(rows, targets, groups=trials).best_estimator_


def from_forest(forest: Any) -> Trees:
    grown = [estimator.tree_ for estimator in forest.estimators_]
    trees = []
    for tree in grown:
        values = tree.value.ravel() / len(grown)
        trees.append((tree.feature, tree.threshold, tree.children_left, tree.children_right, values))
    return Trees(trees, depth=max(tree.max_depth for tree in grown), base=0.0)


def from_xgboost(model: Any) -> Trees:
    learner = json.loads(model.get_booster().save_raw("json"))["learner"]
    trees = []
    for tree in learner["gradient_booster"]["model"]["trees"]:
        values = np.array(tree["split_conditions"], np.float32)  # at a leaf, its value
        below = np.nextafter(values, np.float32(-np.inf))  # XGBoost goes left below the threshold, not at it
        trees.append((tree["split_indices"], below, tree["left_children"], tree["right_children"], values))
    base = float(learner["learner_model_param"]["base_score"].strip("[]"))
    return Trees(trees, depth=model.max_depth, base=base)


def random_forest(rows: Array, targets: Array, trials: Array, seed: int) -> Trees:
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(60, min_samples_leaf=3, max_features="sqrt", random_state=seed)
    return from_forest(_search(forest, [4, 10], rows, targets, trials))


def boosted_trees(rows: Array, targets: Array, trials: Array, seed: int) -> Trees:
    from xgboost import XGBRegressor

    model = XGBRegressor(
        n_estimators=60, learning_rate=0.08, colsample_bytree=0.2, max_bin=64, n_jobs=1, random_state=seed
    )
    return from_xgboost(_search(model, [2, 4], rows, targets, trials))
