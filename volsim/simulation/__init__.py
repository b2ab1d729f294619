"""From a fit to blocks of paths, and the scenario file that holds them."""
