"""A grid as a graph and as equations: islands, ordering, sparse factors and power flow."""
