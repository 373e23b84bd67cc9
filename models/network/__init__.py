"""A grid as equations: admittances, ordering, sparse factors and power flow."""
