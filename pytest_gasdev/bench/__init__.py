"""What is on the bench: the units, their ports and the rig around them."""
