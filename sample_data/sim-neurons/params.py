# Simulated data
sample_rate = 30000.0
