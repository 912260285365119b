"""The Perron root of a matrix with no negative entry off its diagonal."""
