"""A case in, a result out: one run, sweeps, risk and hosting capacity."""
