"""`match`, the way in."""

import inspect
from typing import Any

import pandas as pd

from m5c.estimation.pipeline import Pipeline
from m5c.result import MatchResult
from m5c.settings import IN_ORDER, OPTIONS, split_arguments


def match(frame: pd.DataFrame, *in_order: Any, **named: Any) -> MatchResult:
    """Estimate a treatment's effect by matching. `frame` has a row a unit, and is never changed.

    Parameters
    ----------
    {parameters}

    Examples
    --------
    >>> from m5c import datasets
    >>> data = datasets.load("hyb20var")
    >>> result = match(data.frame, data.treatment, data.outcome)
    >>> round(result.att), data.true_att
    (2, 2.0)
    """
    given = inspect.signature(match).bind(frame, *in_order, **named).arguments
    del given["frame"]
    roles, settings = split_arguments(given)
    return MatchResult.of(Pipeline.of(frame, roles).run(settings))


# help() and Jupyter show the options as `settings.py` declares them.
_Parameter = inspect.Parameter
match.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [_Parameter("frame", _Parameter.POSITIONAL_OR_KEYWORD), _Parameter("treatment", _Parameter.POSITIONAL_OR_KEYWORD)]
    + [_Parameter(name, _Parameter.POSITIONAL_OR_KEYWORD, default=OPTIONS[name].default) for name in IN_ORDER[1:]]
    + [
        _Parameter(name, _Parameter.KEYWORD_ONLY, default=o.default)
        for name, o in OPTIONS.items()
        if name not in IN_ORDER
    ]
)
match.__doc__ = inspect.cleandoc(match.__doc__ or "").format(
    parameters="\n".join(f"{name} : {o.metadata['kind']}\n    {o.metadata['meaning']}" for name, o in OPTIONS.items())
)
