"""`tpm`: Boughton's (1999) daily rain, for floods."""
