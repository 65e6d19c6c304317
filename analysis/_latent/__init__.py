"""The latent-infection estimator of Hyafil and Moriña (2020)."""
