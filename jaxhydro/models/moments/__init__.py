"""`ar1-moments`: an AR(1) at each site, by moments (Srikanthan et al. 2001)."""
