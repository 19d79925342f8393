"""The mathematics, with no Beam import. Only the names that `transforms` exports are public."""
