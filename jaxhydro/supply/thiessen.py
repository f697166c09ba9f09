"""Thiessen weights: the share of a catchment that lies nearest to each gauge."""

import json
from typing import Any

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry import shape

from jaxhydro.common.errors import InputError, notify
from jaxhydro.common.files import PathLike
from jaxhydro.common.geo import EARTH_RADIUS_KM
from jaxhydro.records.text import read_text

_FAR_KM = 100


def thiessen_weights(
    path: PathLike, lat: Float[np.ndarray, "site"], lon: Float[np.ndarray, "site"]
) -> Float[np.ndarray, "site"]:
    """Weights from a GeoJSON outline. Gauges at one place share a polygon equally."""
    outline = _outline(path)
    centre = shapely.get_coordinates(outline.representative_point())[0]
    # Short edges keep their course when they are projected.
    catchment = shapely.make_valid(shapely.transform(outline.segmentize(0.05), lambda xy: _equal_area(xy, centre)))
    places, place_of, sharing = np.unique(np.column_stack([lon, lat]), axis=0, return_inverse=True, return_counts=True)
    gauges = shapely.multipoints(_equal_area(places, centre))
    if (gap := catchment.distance(gauges)) > _FAR_KM:
        notify(f"The nearest gauge is {gap:,.0f} km from the outline in {path}. GeoJSON gives longitude first.")
    if len(places) == 1:
        return np.full(len(lat), 1 / len(lat))
    cells = shapely.get_parts(shapely.voronoi_polygons(gauges, extend_to=catchment, ordered=True))
    areas = shapely.area(shapely.intersection(cells, catchment))
    return (areas / sharing)[place_of.ravel()] / areas.sum()


def _outline(path: PathLike) -> Any:
    text = read_text(path)
    try:
        document = json.loads(text)
        geometries = [each.get("geometry", each) for each in document.get("features", [document])]
        parts = shapely.get_parts([shape(geometry) for geometry in geometries if geometry])
        if not np.isfinite(shapely.get_coordinates(parts)).all():
            raise ValueError("a coordinate is not a finite number")
        outline = shapely.union_all([shapely.make_valid(part) for part in parts if "Polygon" in part.geom_type])
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is not valid GeoJSON: {error}.") from error
    if not outline.area:
        raise InputError(f"{path} holds no polygon. A catchment outline must be a Polygon or a MultiPolygon.")
    west, south, east, north = outline.bounds
    if max(-south, north) > 90 or max(-west, east) > 360:
        raise InputError(f"{path} is not in degrees of longitude and latitude, in that order. Save it as WGS 84.")
    return outline


def _equal_area(degrees: Float[np.ndarray, "point 2"], centre: Float[np.ndarray, "2"]) -> Float[np.ndarray, "point 2"]:
    """Lambert's azimuthal projection, in km. It keeps areas, and near its centre distances too."""
    east, lat, lat0 = np.radians(degrees[:, 0] - centre[0]), np.radians(degrees[:, 1]), np.radians(centre[1])
    scale = EARTH_RADIUS_KM * np.sqrt(2 / (1 + np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(east)))
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(east)
    return np.column_stack([scale * np.cos(lat) * np.sin(east), scale * north])
