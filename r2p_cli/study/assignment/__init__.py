"""How the arms were assigned: propensities, balance and overlap."""
