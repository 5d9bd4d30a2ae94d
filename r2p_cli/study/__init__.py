"""From a table to arms, outcome and encoded covariates, and the checks on them."""
