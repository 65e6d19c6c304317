"""What counts alone tell: R over time, and the delays and corrections that estimators share."""
