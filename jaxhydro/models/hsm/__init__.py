"""`hsm`: hidden wet and dry states at each site (Thyer and Kuczera 2000)."""
