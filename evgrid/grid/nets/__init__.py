"""pandapower nets and MATPOWER cases as feeders."""
