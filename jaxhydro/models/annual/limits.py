"""What no annual model may exceed."""

CAP_OVER_HIGHEST = 10.0  # times the site's highest observation
