"""Load an example by its name."""

from m5c._utils.errors import check_choice, check_whole
from m5c.data.examples.dataset import Dataset

# Each name is that of a function in the module `real` or `simulated`.
REAL = ("nhefs", "nsw_cps", "cdc")
SIMULATED = ("hyb20var", "hyb20var_confounded", "tutoring", "clinic")
NAMES = REAL + SIMULATED


def load(name: str, seed: int = 0) -> Dataset:
    """Return an example data set.

    Parameters
    ----------
    name : str
        One of `NAMES`. "nhefs", "nsw_cps" and "cdc" are real, and "cdc" is downloaded on its first use.
        "hyb20var", "hyb20var_confounded", "tutoring" and "clinic" are simulated, so their true effect is known.
    seed : int, default 0
        The random draw of a simulated example. A real one ignores it.

    Returns
    -------
    Dataset
        The table, the roles of its columns, and a data dictionary.

    Examples
    --------
    >>> data = load("nhefs")
    >>> data.frame.shape
    (1566, 11)
    >>> data.dictionary.loc[1, ["column", "role", "unit or coding"]].tolist()
    ['wt82_71', 'outcome', 'kilograms']
    """
    check_choice("The example", name, NAMES)
    seed = check_whole("seed", seed)
    # These import pandas, which a command does not need merely to list the examples in its help.
    from m5c.data.examples import real, simulated

    if name in REAL:
        return getattr(real, name)()
    return getattr(simulated, name)(seed)
