"""PSS/E RAW, CGMES, UCTE and XIIDM, through pypowsybl."""
