"""The log-normal multifractal random walk, for one factor and for several."""
