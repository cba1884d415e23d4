import numpy as np
import pytest
from scipy import stats

from gkrreg.inference.tukey import StudentisedRange


@pytest.mark.parametrize(("k", "df"), [(3, 1.0), (3, 2.5), (4, 27.0), (12, 6.3), (60, 200.0), (5, np.inf)])
def test_tails_equal_those_of_scipy(k, df):
    t = np.array([0.0, 0.4, 2.0, 4.0])
    expected = stats.studentized_range.sf(t * np.sqrt(2), k, df)
    found = StudentisedRange(k).p_values(-t, np.full(len(t), df))
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)


def test_two_means_have_students_t_far_into_the_tail():
    t, df = np.array([1.0, 8.0, 30.0, 12.0]), np.array([3.0, 40.0, 10.0, 1e4])
    np.testing.assert_allclose(StudentisedRange(2).p_values(t, df), 2 * stats.t.sf(t, df), rtol=1e-4)


def test_each_critical_value_has_its_own_degrees_of_freedom():
    df = np.array([30.0, 2.2, np.inf, 30.0])
    critical = StudentisedRange(5).critical_values(df, 0.9)
    np.testing.assert_allclose(stats.studentized_range.cdf(critical * np.sqrt(2), 5, df), 0.9, rtol=1e-6)
