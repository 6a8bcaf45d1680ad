"""Which value networks resemble a monkey's neurons."""
