"""The Magdeburg thesis's own HMM and CHnMM, one for each machine, and its experiments."""
