"""What each command reports. `evgrid.report.contents` says how a file here is found."""
