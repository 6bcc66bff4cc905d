"""The semidefinite relaxation of optimal power flow."""
