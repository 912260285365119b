"""What the closed forms of Brownian and of quantum machines share."""
