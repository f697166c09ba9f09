"""`multiscale`: daily weather that varies from day to day, week to week and year to year."""
