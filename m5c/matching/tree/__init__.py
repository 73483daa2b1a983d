"""Grow the causal M5 tree on the controls, and predict the untreated outcome from it.

Start with `model_tree`, which grows the tree node by node. `paper_rule` and `refined_rule` choose each node's split,
using the sorted controls in `search`, and return the records in `splits`. `linear` and `shrinkage` fit a node's model,
and `wording` puts its rule into words. `prediction` blends the tree with the regression in `smooth_model`.
"""
