"""From a fitter's arguments and the data's labels to a model and its layout."""
