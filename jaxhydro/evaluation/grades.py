"""The grades that `evaluate` gives for daily models."""

import pandas as pd
import xarray as xr

from jaxhydro.common.tables import row_index
from jaxhydro.evaluation.traffic_lights import GRADES, overall

ALL_SITES = "(all sites)"


class Grades:
    """How well one or more daily models reproduce a record.

    `statistics` holds every number: the record's sorted values (`observed`) with their own 90% band, and the
    replicates' 5%, 50% and 95% points (`low`, `median`, `high`), by `rank`, which for a monthly statistic is the month.
    """

    def __init__(self, statistics: xr.Dataset) -> None:
        self.statistics = statistics

    def _graded(self) -> pd.Series:
        grades = self.statistics["grade"].to_series()
        return grades[grades != ""]

    @property
    def grades(self) -> pd.DataFrame:
        """Good, Fair or Poor, with a row per fit, variable and site and a column per statistic; blank if not graded.

        Example:
            >>> grades.grades.xs("rain", level="variable")
        """
        grade = self.statistics["grade"].transpose("fit", "variable", "site", "statistic")
        rows = row_index({dim: grade[dim].values for dim in ("fit", "variable", "site")})
        table = pd.DataFrame(grade.values.reshape(len(rows), -1), rows, grade.indexes["statistic"])
        return table.loc[(table != "").any(axis=1), (table != "").any(axis=0)]

    def summary(self) -> pd.DataFrame:
        """The traffic-light table.

        Returns:
            A row for each fit, variable and statistic. It has the number of `sites`, the percentage that are `good`,
            `fair` and `poor`, and the `overall` grade.

        Example:
            >>> grades.summary()["overall"]
        """
        rows = {
            key: [len(grades), *(100 * (grades == each).sum() / len(grades) for each in GRADES), overall(grades)]
            for key, grades in self._graded().groupby(["fit", "variable", "statistic"], sort=False)
        }
        index = row_index({dim: self.statistics[dim].values for dim in ("fit", "variable", "statistic")}, rows)
        return pd.DataFrame(list(rows.values()), index, ["sites", "good", "fair", "poor", "overall"])

    def between_sites(self) -> pd.DataFrame:
        """The sd of the all-site average's annual rain, and mean correlations between sites.

        Returns:
            A row for each fit and measure, with the `record`, the `generated` value, their `difference` and their
            `ratio`. It is empty for one site.

        Example:
            >>> grades.between_sites()["ratio"]
        """
        names = ["fit", "measure"]
        if "measure" not in self.statistics.dims:
            table = pd.DataFrame(columns=[*names, "record", "generated"]).set_index(names).astype(float)
        else:
            both = self.statistics[["observed_between_sites", "between_sites"]].to_dataframe(names).dropna()
            table = both.set_axis(["record", "generated"], axis=1)
        ratio = table["generated"] / table["record"].where(table["record"] != 0)
        return table.assign(difference=table["generated"] - table["record"], ratio=ratio)

    def __repr__(self) -> str:
        summary = self.summary().to_string(float_format="{:.0f}".format)
        return f"<jaxhydro grades from {self.statistics.attrs['replicates']} replicates; % of sites>\n{summary}"

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.0f}%".format)
