"""Forward sensitivities: a model with the derivatives of its states as further levels."""
