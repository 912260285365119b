"""Block-diagonal complex matrices, and the eigenvectors of Hermitian ones with their errors."""
