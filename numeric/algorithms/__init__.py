"""Perron roots, exponentials, integration and graphs, with no physics in them."""
