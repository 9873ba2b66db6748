"""What every part needs: errors, checks, files, compiled kernels and workers."""
