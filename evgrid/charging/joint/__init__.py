"""The joint OPF and charging problem for fleets of any size."""
