"""Evaporation's correlations on the Darling Downs, in the record and in both daily models.

JAXHYDRO_TEST_DATA=FOLDER python scripts/daily_diagnostics.py
"""

import os
import warnings
from pathlib import Path

import jaxhydro as jh

if __name__ == "__main__":
    warnings.simplefilter("ignore", jh.Notice)
    record = jh.read(Path(os.environ["JAXHYDRO_TEST_DATA"]) / "daily" / "darling-downs")
    period = {"rain": (1910, 2004), "evap": (1970, 2004)}
    fits = [jh.fit(record, "latent", regime="paleo", period=period), jh.fit(record, "multiscale", period=period)]
    print(jh.diagnose(fits))
