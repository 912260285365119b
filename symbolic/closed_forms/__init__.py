"""Q, the cumulants and the Onsager matrix as formulas, and their export."""
