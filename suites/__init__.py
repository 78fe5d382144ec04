"""The acceptance checks. Those in this folder run on every interface whose profile has them."""
