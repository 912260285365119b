"""The basis in which the structure of a quantum machine shows as zeros of its operators."""
