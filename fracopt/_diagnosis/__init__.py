"""Why there is no answer, or why one may mislead, in the words of the model."""
