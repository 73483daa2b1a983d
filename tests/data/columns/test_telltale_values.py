"""Numbers that stand for no answer, for a site or for a sampling weight are told from real measurements."""

import numpy as np
import pandas as pd
import pytest

import m5c
from m5c.data.columns.cells import read_column
from m5c.data.columns.purposes import is_place_code, is_sampling_weight
from m5c.data.columns.sentinels import missing_codes

AGES = list(range(18, 81)) * 2
ROWS = np.arange(60)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*AGES, 999], [999]),
        ([*AGES, 99, 99, 99], [99]),
        ([*AGES, -1, -1, -9], [-9, -1]),
        ([*AGES, 777, 888, 999], [777, 888, 999]),
        ([1, 2, 3, 4, 5] * 9 + [8, 9, 9], [8, 9]),
        ([1, 2] * 9 + [7, 9], [7, 9]),
        ([*np.linspace(15, 45, 99), 99.9, 99.9], [99.9]),
        ([*np.linspace(-3, 3, 99), -999], [-999]),
        ([*range(1000, 200_000, 1370), *[99999] * 12], [99999]),
        (list(range(80, 101)) * 2, []),
        (list(range(60, 100)), []),
        ([*range(60, 94), 99], []),
        ([-1, 0, 1, 2] * 9, []),
        (list(range(10)) * 3, []),
        ([0] * 50 + [1] * 20 + [2] * 9 + [3, 3, 4, 5, 6, 9], []),
    ],
)
def test_codes_for_missing_values_are_told_from_real_values(values, codes):
    column = read_column(pd.Series(values))
    assert column.levels[missing_codes(column, {})].tolist() == codes


@pytest.mark.parametrize(
    ("name", "values", "is_code", "is_weight"),
    [
        ("Site", 101 + ROWS % 4, True, False),
        ("hospital_no", 1 + ROWS % 6, True, False),
        ("school", 6 + ROWS % 11, False, False),
        ("WTMEC2YR", 9000.5 + 700 * (ROWS % 17), False, True),
        ("weight", 0.5 + ROWS % 11 / 10, False, True),
        ("weight", 60.5 + ROWS % 31, False, False),
    ],
)
def test_site_codes_and_sampling_weights_are_told_from_measurements(name, values, is_code, is_weight):
    column = read_column(pd.Series(values, name=name))
    assert is_place_code(column) == is_code
    assert is_sampling_weight(column) == is_weight


def test_the_real_tables_draw_no_false_alarm(shared, cdc):
    frames = [m5c.read_table(path) for path in (shared / "lalonde.tab", *sorted(shared.glob("real/*.csv")))]
    frames += [m5c.datasets.load(name).frame for name in ("nhefs", "nsw_cps", "tutoring", "hyb20var")]
    flagged = []
    for frame in [*frames, cdc.frame]:
        for name, cells in frame.items():
            column = read_column(cells)
            if missing_codes(column, {}) or is_place_code(column) or is_sampling_weight(column):
                flagged.append(name)
    assert flagged == ["school", "id"]
