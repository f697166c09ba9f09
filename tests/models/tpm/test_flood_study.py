import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models.tpm import boggy

import jaxhydro as jh
from jaxhydro.evaluation.tpm_checks import spell_lengths
from jaxhydro.report import flood
from jaxhydro.study.run import run_study

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "error::RuntimeWarning")
RECORD = Path(__file__).parents[3] / "configs" / "data" / "synthetic-daily.csv"


def test_a_spell_that_touches_a_gap_or_an_end_is_left_out():
    spells = spell_lengths(np.array([0, 1, 1, 0, 0, 0, 2, np.nan, 0, 0, 3, 0, 1]))
    assert (spells["wet"].tolist(), spells["dry"].tolist()) == ([2, 1], [3, 1])


def test_a_fit_with_no_record_has_nothing_to_be_checked_against():
    with pytest.raises(jh.InputError, match="fitted to a record"):
        flood.adjusted_totals(boggy.build())


@pytest.mark.validation
def test_the_study_reports_two_gauges(tmp_path):
    study = f"""
        kind = "flood"
        [record]
        files = '{RECORD}'
        use = ["Upland", "Lowland"]
        [model.options]
        design_rain = {{ Upland = 220 }}
        design_interval = 3000
        A = {{ Lowland = 9 }}
        [simulation]
        years = 30_000
        replicates = 8
    """
    (tmp_path / "study.toml").write_text(study)
    outcome, _ = run_study(tmp_path / "study.toml", tmp_path / "out", False)
    upland, lowland = outcome.summary.loc["Upland"], outcome.summary.loc["Lowland"]
    assert (upland["interval"], upland["design"], lowland["A"], lowland["interval"]) == (3000, 220, 9, 30_000)
    met = pd.read_csv(tmp_path / "out" / "design-rainfalls-met.csv").iloc[0]
    assert abs(upland["rain"] - 220) < 2 * (met["run_high"] - met["rain"])
    text = re.sub(r'src="data:[^"]*"', "", (tmp_path / "out" / "report.html").read_text())
    assert "do not coincide" in text and "Sensitivity to A: Lowland" in text
    assert "sampling error" in text and "The design rainfalls against the runs" in text
    assert "A was not calibrated to a design rainfall at Lowland." in text
    assert "Where the values came from" in text and "Mean annual totals: tpm" in text
    assert not re.search(r"\bnan\b", text, re.IGNORECASE)
    varied = pd.read_csv(tmp_path / "out" / "sensitivity.csv").groupby(["site", "parameter", "quantity"])["rain"]
    assert varied.get_group(("Upland", "A", "Wettest day, 1 in 1,000,000 years")).is_monotonic_increasing
    assert varied.get_group(("Upland", "F", "Annual total, exceeded in 99% of years")).is_monotonic_decreasing
