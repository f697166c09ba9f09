"""Maps of a value at each site."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from jaxhydro.common.errors import InputError
from jaxhydro.report.style import GREY, panels


def has_places(record: xr.Dataset) -> bool:
    return {"lat", "lon"} <= set(record.coords) and bool(np.isfinite(record["lat"] + record["lon"]).any())


def maps(record: xr.Dataset, columns: Mapping[str, pd.Series], diverging: Sequence[str] = ()) -> Figure:
    """A panel for each column, which has a value for each of the record's sites. `diverging` ones centre on zero."""
    if not has_places(record):
        raise InputError("A map needs the sites' positions. Read the record with a sites table of lat and lon.")
    lat, lon = record["lat"].values, record["lon"].values
    if np.nanmax(lon % 360) - np.nanmin(lon % 360) < np.nanmax(lon) - np.nanmin(lon) - 1:
        lon = lon % 360  # the sites lie on both sides of the date line
    figure, grid = panels(len(columns), 3, 2.5)
    figure.set_layout_engine("constrained", hspace=0.07)
    for index, ((title, values), axes) in enumerate(zip(columns.items(), grid, strict=True)):
        colours: dict = {"cmap": "RdBu", "norm": CenteredNorm()} if title in diverging else {"cmap": "viridis"}
        size = np.clip(2400 / len(lat), 14, 70)
        points = axes.scatter(lon, lat, size, values.to_numpy(float), edgecolors=GREY, linewidths=0.4, **colours)
        figure.colorbar(points, ax=axes, pad=0.02).ax.tick_params(labelsize=8)
        axes.margins(0.1)
        axes.set_aspect(1 / max(np.cos(np.radians(np.nanmean(lat))), 0.1), adjustable="datalim")
        axes.locator_params(nbins=4)
        axes.set_xlabel("Longitude (°E)" if index >= len(columns) - 3 else "")
        axes.set_ylabel("" if index % 3 else "Latitude (°N)")
        axes.set_title(title, fontsize=10)
    return figure
