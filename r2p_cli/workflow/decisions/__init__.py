"""The steps that bear on whom to treat: plans, and the outcomes that guard them."""
