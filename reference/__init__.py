"""The published results: how they are made, their files, and the docs' tables of them."""
