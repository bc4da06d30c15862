"""What users touch: each fitter chooses the parts of the model, and labels the results."""
