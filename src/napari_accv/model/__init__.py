"""Arrays in, arrays out: Multi-IGLIM and the ADMM-ETD solver."""
