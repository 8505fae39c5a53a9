import subprocess
import sys

import numpy as np
from results.report.made_up import make_result

from rtjax.results.report.page import render_report


def test_the_page_needs_no_heavy_library():
    code = "import sys, rtjax.results.report.page; print({'jax', 'matplotlib', 'shapely'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_the_page_does_not_depend_on_the_order_of_rows():
    result = make_result({"A": 1.2, "B": 0.7}, forecast=3)
    page = render_report(result)
    result.estimates = result.estimates.iloc[::-1]
    assert render_report(result) == page


def test_three_years_of_every_country_stay_under_ten_megabytes(shared):
    result = make_result({"France": 1.2} | {f"country {i}": 1.1 for i in range(200)}, length=1100)
    numbers = result.estimates.select_dtypes("float").columns
    result.estimates[numbers] *= np.random.default_rng(0).lognormal(0, 0.3, (len(result.estimates), len(numbers)))
    assert len(render_report(result, shared / "data" / "ne_110m_admin_0_countries.json").encode()) < 10e6
