"""Testing unit after unit, with an operator."""
