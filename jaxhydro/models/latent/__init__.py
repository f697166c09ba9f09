"""`latent`: the daily multi-site model of Leonard, Westra and Bennett."""
