"""The compiled solver of one RABS's problem."""
