"""A column that predicts the arm is evidence. One check finds it, and one question follows.

It came after the treatment, or it steered the chance of treatment, or rows were lost along it, or
it decided the treatment. Dropping the column is right under the first reading alone.
"""
