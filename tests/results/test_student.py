"""Our Student quantile against SciPy's."""

import pytest
from scipy.stats import t

from lambdaplane.results.statistics import student_t


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 9, 19, 200, 999, 1000, 10**6])
def test_the_quantile(freedom):
    assert student_t(freedom) == pytest.approx(t.ppf(0.975, freedom), rel=1e-10)
