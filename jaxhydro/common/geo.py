"""Distances on the globe."""

import numpy as np
from jaxtyping import Float

EARTH_RADIUS_KM = 6371.0


def distances_km(lat: Float[np.ndarray, "site"], lon: Float[np.ndarray, "site"]) -> Float[np.ndarray, "site site"]:
    """Great-circle distance between every pair of places, by the haversine formula."""
    lat, lon = np.radians(np.asarray(lat, float)), np.radians(np.asarray(lon, float))
    across = np.cos(lat[:, None]) * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
    haversine = np.sin((lat[:, None] - lat) / 2) ** 2 + across
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))
