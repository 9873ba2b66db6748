"""The paper's problem P1, which serves only each epoch's best site."""
