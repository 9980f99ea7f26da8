"""What every Numba loop needs: one way to compile, and explicit vectors."""
