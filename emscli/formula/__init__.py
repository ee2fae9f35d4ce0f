"""From the model string to terms: tokens, the two notations and the roles of variables."""
