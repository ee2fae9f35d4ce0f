"""From the model string to terms, before any data are read.

`parse.parse_model` takes a string through these stages:

1. `tokens` cuts it into words and signs that remember their place.
2. `sides` reads the responses, then hands the terms to `wilkinson` (R's notation) or `sas`. Both give `effects`.
   Arithmetic and calls, as in log(y + 1), go to `grammar`, which gives an `expression`.
3. `roles` says which variables are factors and which are covariates.
4. `parse` turns the effects into the `terms` of a `model`, marks the random ones, and notes what it merged or dropped.

The other modules read the options that speak of a model's terms or columns.
"""
