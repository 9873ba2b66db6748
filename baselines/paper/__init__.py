"""The experiments and figures of Liao and Friderikos, run again."""
